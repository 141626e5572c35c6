"""Two weakly coupled cells, by their phases."""
