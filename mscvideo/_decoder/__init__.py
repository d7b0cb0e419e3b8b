"""Turns packets into frames."""
