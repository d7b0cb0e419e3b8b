"""Bit histories: one byte that stands for a count of zeros, a count of ones and the last bit."""

import numpy as np

_MOST = (44, 30, 12, 8, 6, 5)  # the larger count's cap, for each value of the smaller
_RECENT = 12  # the last bit is kept while the counts add up to no more than this

History = tuple[int, int, int]


def _after(history: History, bit: int) -> History:
    same, other = history[bit] + 1, history[1 - bit]
    if other > 2:  # a surprise discounts the old evidence
        other = min(other.bit_length() + 1 + (other > 5), other, 7)
    while min(same, other) >= len(_MOST) or max(same, other) > _MOST[min(same, other)]:
        if other:
            other -= 1
        else:
            same -= 1
    last = bit if same + other <= _RECENT else int((same > other) == bit)
    return (other, same, last) if bit else (same, other, last)


def _tables() -> tuple[np.ndarray, np.ndarray]:
    numbers = {(0, 0, 0): 0}
    histories, following = [(0, 0, 0)], []
    for history in histories:
        for bit in (0, 1):
            if (new := _after(history, bit)) not in numbers:
                numbers[new] = len(histories)
                histories.append(new)
            following.append(numbers[new])
    return np.array(following, np.uint8).reshape(-1, 2), np.array(histories)[:, :2]


NEXT, COUNTS = _tables()  # NEXT[state, bit] is a state; COUNTS[state] is (zeros, ones)
