"""An output's spectrum, and its response to inputs."""
