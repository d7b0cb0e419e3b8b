"""A clip's timestamps as the writers of other formats take them."""

from fractions import Fraction


def simple_fraction(seconds: float | None) -> Fraction | None:
    """Recovers the simple fraction, such as 1/30, that a timestamp was probably made from."""
    if seconds is None:
        return None
    decimal, ratio = Fraction(repr(seconds)), Fraction(seconds).limit_denominator(10**6)
    return ratio if decimal.denominator > 10**7 and float(ratio) == seconds else decimal
