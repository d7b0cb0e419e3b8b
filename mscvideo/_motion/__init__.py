"""Prediction of a frame from decoded neighbours."""
