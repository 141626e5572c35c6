"""Adaptive refinement: solve, estimate, mark, refine."""
