"""`sweep` and its table."""
