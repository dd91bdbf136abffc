"""A page and an address that score recordings with a run. They are built on the server and the page of `collect`."""
