"""`solve` by finite elements: the search for a domain, its checks and its warnings."""
