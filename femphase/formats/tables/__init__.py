"""Tables as CSV and JSON: results to write, and outlines to read."""
