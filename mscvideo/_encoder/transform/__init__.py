"""Chooses the transform blocks and their coefficients."""
