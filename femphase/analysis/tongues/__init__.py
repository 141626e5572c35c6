"""Where a rhythm locks to an input, over the input's period and amplitude."""
