"""Following a model that has a periodic input."""
