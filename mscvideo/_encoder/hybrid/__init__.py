"""The searches of a hybrid frame. Every cost is in bits: the rate, plus the squared error over lambda."""
