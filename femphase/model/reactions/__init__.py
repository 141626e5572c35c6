"""Reaction networks, and their chemical Langevin equation."""
