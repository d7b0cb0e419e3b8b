"""Reconstruction operators, which rebuild each segment from its mask data."""
