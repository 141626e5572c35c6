"""`spectrum` and its result. A folder called spectrum would hide that function."""
