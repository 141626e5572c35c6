"""The response to parameters and to noise, on a mesh and at sampled states."""
