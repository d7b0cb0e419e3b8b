"""A quadratic on each segment."""

from mscvideo._bitstream.operators.polynomial import Polynomial

OPERATOR = Polynomial(2)
