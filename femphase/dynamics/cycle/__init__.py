"""The limit cycle of a model with no noise, its phase, and the expansion in weak noise about it."""
