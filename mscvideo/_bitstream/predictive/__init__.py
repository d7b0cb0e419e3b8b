"""The predictive method: sample-by-sample coding, for lossless and bounded streams."""
