"""The `context` backend's byte model: orders 0 to 3, mixed. It adapts quickly, to suit short streams."""

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import POSITION, code_bit
from mscvideo._bitstream.entropy.mixing import hash31, logistic, logit, mix, train
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step

ORDERS = 4
MAX_COUNT = 255  # a counter's rate stops falling after this many bits
_INVERSES = (1 << 40) // (2 * np.arange(MAX_COUNT + 1) + 3) + 1


def code(plain: np.ndarray, packed: np.ndarray, coder: np.ndarray) -> None:
    """Encode `plain` into `packed`, or decode `packed` into `plain`."""
    counters = np.zeros((ORDERS, 1 << min(len(plain).bit_length() + 6, 18), 2), np.int16)
    weights = np.full((ORDERS + 1, ORDERS), 26000, np.int64)
    _code(plain, packed, coder, counters, weights, *np.zeros((2, ORDERS), np.int64))


@step
def _divided(number: int, count: int) -> int:
    """number // (2 * count + 3), by a multiplication."""
    return ((number + (2 * count + 3 << 17)) * view(_INVERSES)[count] >> 40) - (1 << 17)


@kernel
def _code(
    plain: np.ndarray,
    packed: np.ndarray,
    coder: np.ndarray,
    counters: np.ndarray,  # [order, hash]: a probability less one half, and a count
    weights: np.ndarray,  # [how many orders have seen their context over twice, order]
    slots: np.ndarray,  # this and `inputs` are scratch, one entry for each order
    inputs: np.ndarray,
) -> None:
    plain, packed, coder, counters, weights, slots, inputs = view(
        (plain, packed, coder, counters, weights, slots, inputs)
    )
    history = 0
    for at in range(len(plain)):
        if coder[POSITION] >= len(packed):
            return  # the stream is damaged, or too long to be kept
        partial = 1  # the byte's bits so far, under a leading 1
        for shift in range(7, -1, -1):
            known = 0
            for order in range(ORDERS):
                context = history & ((1 << 8 * order) - 1)
                slots[order] = hash31(context << 8 | partial) * counters.shape[1] >> 31
                inputs[order] = logit(counters[order, slots[order], 0] + 32768)
                known += counters[order, slots[order], 1] > 2
            mixed = logistic(mix(weights[known], inputs))
            bit = code_bit(coder, packed, mixed, plain[at] >> shift & 1)
            train(weights[known], inputs, ((bit << 16) - mixed) * 24)
            for order in range(ORDERS):
                counter = counters[order, slots[order]]
                counter[0] += _divided((65535 * bit - 32768 - counter[0]) * 2, counter[1])
                counter[1] = min(counter[1] + 1, MAX_COUNT)
            partial = 2 * partial + bit
        plain[at] = partial & 255
        history = (history << 8 | partial & 255) & 0xFFFFFF
