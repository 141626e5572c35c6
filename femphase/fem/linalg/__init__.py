"""Sparse direct solvers and an eigensolver, for matrices given cell by cell."""
