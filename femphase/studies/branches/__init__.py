"""Following a rhythm along a parameter."""
