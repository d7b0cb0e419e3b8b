"""Sample-by-sample coding, for lossless and bounded streams."""
