"""What each piece of boundary costs to keep and to bridge, judged on the surfaces that the operator really makes.

Those surfaces have lost the noise that the source has, and show a soft edge as the one jump that it is.
"""

import numpy as np

from mscvideo._bitstream.contours.contexts import heading
from mscvideo._encoder.segmentation.label_images import to_cracks
from mscvideo._encoder.segmentation.merging import MAX_JUMP
from mscvideo._encoder.segmentation.step_bits import NO_HISTORY, StepBits, step_bits, take_step
from mscvideo._encoder.segmentation.stretches import (
    CONTINUES,
    FIRST,
    MAX_STEPS,
    STOP,
    Stretches,
    X,
    Y,
    find_stretches,
    pixel_beside,
    slope_within,
)
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_CHAIN_BITS = 4.0  # for the junctions at a chain's ends
_JUMP_BITS, _CREASE_BITS = 1.6, 1.5  # as in MergeCosts


def measure_borders(labels: np.ndarray, surfaces: np.ndarray, lambda_: float) -> np.ndarray:
    """The rows that `merging.merge_again` takes."""
    stretches = find_stretches(labels, to_cracks(labels), MAX_STEPS)
    borders = np.zeros((len(stretches.table), 4))
    _measure(labels, surfaces, lambda_**-0.5, stretches, step_bits(), borders)
    return borders


@step
def _bridging_bits(labels: np.ndarray, surfaces: np.ndarray, scale: float, x: int, y: int, direction: int) -> float:
    (left_x, left_y), (right_x, right_y) = pixel_beside(x, y, direction, False), pixel_beside(x, y, direction, True)
    dx, dy, jump, crease = right_x - left_x, right_y - left_y, 0.0, 0.0
    for channel in range(len(surfaces)):
        plane = surfaces[channel]
        left = slope_within(labels, plane, left_x, left_y, dx, dy)
        right = slope_within(labels, plane, right_x, right_y, dx, dy)
        jump += (plane[right_y, right_x] - plane[left_y, left_x] - (left + right) / 2) ** 2
        crease += (left - right) ** 2
    return np.sqrt(_JUMP_BITS**2 * min(jump * scale**2, MAX_JUMP**2) + _CREASE_BITS**2 * np.sqrt(crease) * scale)


@kernel
def _measure(
    labels: np.ndarray, surfaces: np.ndarray, scale: float, stretches: Stretches, bits: StepBits, borders: np.ndarray
) -> None:
    labels, surfaces, stretches, bits, borders = view((labels, surfaces, stretches, bits, borders))
    history, before = NO_HISTORY, -1
    for number in range(len(borders)):
        row, out = stretches.table[number], borders[number]
        x, y = i64(row[X]), i64(row[Y])
        if not row[CONTINUES]:
            history, before, out[2] = NO_HISTORY, -1, _CHAIN_BITS
        for side in range(2):
            column, line = pixel_beside(x, y, i64(stretches.directions[row[FIRST]]), side == 1)
            out[side] = labels[line, column]
        for at in range(row[FIRST], row[STOP]):
            direction = i64(stretches.directions[at])
            cost, history = take_step(bits, history, before, direction)
            out[2] += cost
            out[3] += _bridging_bits(labels, surfaces, scale, x, y, direction)
            dx, dy = heading(direction)
            x, y, before = x + dx, y + dy, direction
