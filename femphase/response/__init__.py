"""What an experimenter measures: spectra, the response to a parameter, and each noise source's part."""
