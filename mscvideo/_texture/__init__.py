"""Cosine blocks, for the ridges and ripples that are left along soft or noisy edges."""
