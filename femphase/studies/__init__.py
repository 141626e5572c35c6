"""Work of many solves or many paths: eigenmodes, simulation, verification and sweeps."""
