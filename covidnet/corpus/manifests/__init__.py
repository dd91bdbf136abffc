"""What the rows and columns of a user's own table mean."""
