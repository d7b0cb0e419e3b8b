"""Each format version's context models: the layout of their rows, and the weights that they start from."""
