"""Inter prediction: skipped tiles, motion fields, motion compensation and weighted prediction."""
