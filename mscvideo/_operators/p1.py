"""A plane on each segment."""

from mscvideo._operators.polynomial import Polynomial

OPERATOR = Polynomial(1)
