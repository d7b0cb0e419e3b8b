"""Tonal optimisation for the multiscale operator."""
