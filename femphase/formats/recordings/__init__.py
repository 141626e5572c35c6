"""Recordings as laboratories save them: text, arrays, instrument files and pandas objects."""
