"""The cache folder as a whole: what in it is covidnet's, who is using it, and what goes when it is full."""
