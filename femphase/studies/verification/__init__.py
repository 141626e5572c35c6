"""`simulate` and `return_times`: checks by simulation."""
