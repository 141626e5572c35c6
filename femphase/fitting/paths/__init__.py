"""The phase from sampled states, with no mesh: from simulated paths, and from recordings."""
