"""A model for binary decisions: each context holds a weight, and the weights add up to the decision's logit.

An entry also holds its doubt, the variance of its weight. As in a Kalman filter, the doubtful entries take most of each
correction, so a rare context learns at once and a common one settles. A table starts as zeros.
"""

import numpy as np

from mscvideo._entropy.bitwise import LOGIT_LIMIT, code_bit, logistic
from mscvideo._kernel import step

DOUBT = 40000


@step
def code_decision(coder: np.ndarray, packed: np.ndarray, table: np.ndarray, places: tuple[int, ...], bit: int) -> int:
    total = 0
    for place in places:
        total += table[place]
    probability = logistic(min(max(total >> 40, -LOGIT_LIMIT), LOGIT_LIMIT))
    bit = code_bit(coder, packed, probability, bit)
    spread = probability * (65536 - probability) >> 16
    divisor = 65536 + (spread * (len(places) * DOUBT - (total & 0xFFFFFFFF)) >> 16)
    error, spread = (((bit << 16) - probability) << 16) // divisor, (spread << 16) // divisor
    for place in places:
        doubt = DOUBT - (table[place] & 0xFFFF)
        table[place] += ((doubt * error + 32768) >> 16 << 32) + (doubt * doubt * spread >> 32)
    return bit
