"""The predictive method's encoder: quantisation, scene cuts and stripes."""
