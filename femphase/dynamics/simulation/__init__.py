"""Sample paths with reflection."""
