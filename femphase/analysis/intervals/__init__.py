"""The intervals between the spikes of an integrate-and-fire model."""
