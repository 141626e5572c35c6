"""The public results, the fields that they rest on, and their archives."""
