"""Entropy coding: arithmetic coders, context models, and the general-purpose backends."""
