"""The bit histories of `lpaq2`: one byte that stands for a count of zeros, a count of ones and the last bit."""

import numpy as np

_COUNT_LIMITS = (44, 30, 12, 8, 6, 5)  # the larger count's cap, for each value of the smaller
_LAST_BIT_LIMIT = 12  # the last bit is kept while the counts add up to no more than this

History = tuple[int, int, int]


def _next_history(history: History, bit: int) -> History:
    same, other = history[bit] + 1, history[1 - bit]
    if other > 2:  # the opposite bit's count is discounted, to favour recent data
        other = min(other.bit_length() + 1 + (other > 5), other, 7)
    while min(same, other) >= len(_COUNT_LIMITS) or max(same, other) > _COUNT_LIMITS[min(same, other)]:
        if other:
            other -= 1
        else:
            same -= 1
    last = bit if same + other <= _LAST_BIT_LIMIT else int((same > other) == bit)
    return (other, same, last) if bit else (same, other, last)


def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Number all reachable histories, breadth first."""
    numbers = {(0, 0, 0): 0}
    histories, following = [(0, 0, 0)], []
    for history in histories:
        for bit in (0, 1):
            if (new := _next_history(history, bit)) not in numbers:
                numbers[new] = len(histories)
                histories.append(new)
            following.append(numbers[new])
    return np.array(following, np.uint8).reshape(-1, 2), np.array(histories)[:, :2]


NEXT, COUNTS = _tables()  # NEXT[state, bit] is a state; COUNTS[state] is (zeros, ones)
