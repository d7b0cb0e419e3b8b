"""Fits the parameters of weighted prediction and of the loop filters."""
