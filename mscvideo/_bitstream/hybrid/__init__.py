"""Hybrid frames: a tree of blocks, each with a prediction and a residual that the prediction shapes."""
