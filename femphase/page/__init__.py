"""The page of `explore`. It asks the solver for its results, and only draws them."""
