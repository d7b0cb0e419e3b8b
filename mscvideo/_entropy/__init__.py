"""Entropy backends."""
