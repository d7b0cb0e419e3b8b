"""Steps towards a root that every rate controller can take."""


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def false_position(first: tuple[float, float], second: tuple[float, float], margin: float) -> float:
    """Where the line through two (setting, miss) points on opposite sides of the target crosses zero.

    The result stays a share `margin` of the bracket away from both ends, so that the bracket always shrinks.
    """
    (start, miss), (end, other_miss) = first, second
    return start + (end - start) * clamp(miss / (miss - other_miss), margin, 1 - margin)
