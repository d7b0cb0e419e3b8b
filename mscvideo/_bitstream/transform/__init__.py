"""The transform residual: cosine blocks, for the ridges and ripples that are left along soft edges."""
