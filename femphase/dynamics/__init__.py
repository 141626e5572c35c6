"""Following a model in time: its paths, its cycle, where they go, and what a turn is."""
