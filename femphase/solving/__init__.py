"""`solve` and `estimate`: the choice of method, and the results."""
