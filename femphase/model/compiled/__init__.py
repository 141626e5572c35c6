"""A model's expressions as machine code."""
