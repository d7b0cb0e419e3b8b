"""Prediction by geometry: references are warped in 3D, and doubtful pixels select among the surfaces near them."""
