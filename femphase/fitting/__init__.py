"""A phase with no mesh, fitted to simulated paths or to a recording."""
