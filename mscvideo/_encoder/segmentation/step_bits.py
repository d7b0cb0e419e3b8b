"""What each step of a contour costs away from other boundaries, by the priors of the fast contour model."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.chain_codes import code_corner, writer_for_steps
from mscvideo._bitstream.contours.contexts import Chain
from mscvideo._bitstream.contours.cracks import MARGIN, SETTLED, WEST
from mscvideo._bitstream.contours.lines import NO_TRAIL, Trail
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step

# A history is a chain's `turns` in 16 bits, and then a byte each for `straight`, `before` and the last straight run.
NO_HISTORY = 0
_STRAIGHT, _BEFORE, _LAST = 16, 24, 32
_TURN_MASK, _BYTE, _LONGEST = (1 << _STRAIGHT) - 1, 255, 63
_MEMO_BITS, _HASH = 16, 0x9E3779B1
_FAR = -20  # where the chain is taken to have started
_MOVES = np.array([0, 2, 0, 1])  # straight, left or right, by the change of direction


class StepBits(NamedTuple):
    coder: Coder
    keys: np.ndarray  # the histories that `memo` holds
    memo: np.ndarray  # the bits of each move
    cracks: np.ndarray  # around a chain that has arrived from the west
    trail: Trail


def step_bits() -> StepBits:
    coder, cracks = writer_for_steps(), np.zeros((2 * MARGIN + 1,) * 2, np.uint8)
    coder.state["measuring"], cracks[MARGIN, MARGIN] = 1, WEST | WEST << SETTLED
    keys, memo = np.full(1 << _MEMO_BITS, -1, np.int32), np.empty((1 << _MEMO_BITS, 3), np.float32)
    return StepBits(coder, keys, memo, cracks, NO_TRAIL)


@step
def after_move(history: int, move: int) -> int:
    turns, straight = (history << 2 | move + 1) & _TURN_MASK, history >> _STRAIGHT & _BYTE
    if move:
        return turns | max(straight, history >> _LAST) << _BEFORE | straight << _LAST
    return turns | min(straight + 1, _LONGEST) << _STRAIGHT | history >> _BEFORE << _BEFORE


@routine
def _measure(bits: StepBits, history: int, out: np.ndarray) -> None:
    coder, straight, before = bits.coder, history >> _STRAIGHT & _BYTE, history >> _BEFORE & _BYTE
    chain = Chain(MARGIN, MARGIN, 0, 0, history & _TURN_MASK, straight, before, _FAR, _FAR, 0)
    for move in range(len(out)):
        coder.state.information = 0
        code_corner(coder, bits.cracks, bits.trail, chain, 0, 1 << move)
        out[move] = coder.state.information


@step
def move_bits(bits: StepBits, history: int) -> np.ndarray:
    key = history & (1 << _LAST) - 1
    slot = key * _HASH >> _MEMO_BITS & (1 << _MEMO_BITS) - 1
    if bits.keys[slot] != key:
        bits.keys[slot] = key
        _measure(bits, history, bits.memo[slot])
    return bits.memo[slot]


@step
def take_step(bits: StepBits, history: int, before: int, direction: int) -> tuple[float, int]:
    """Its bits and the new history. `before` is the last direction, or -1 at a chain's start."""
    if before < 0:
        return 0.0, history
    move = view(_MOVES)[direction - before & 3]
    return move_bits(bits, history)[move] + 0.0, after_move(history, move)
