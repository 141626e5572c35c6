"""Outlines, domains and their cuts."""
