"""Scores a prediction before it has a residual, so that only the best few need one."""

import math

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.inter import find_candidates
from mscvideo._bitstream.hybrid.state import ANGULAR, BOTH, INTER, STRIDE, Block, Picture
from mscvideo._bitstream.hybrid.syntax import code_angle, code_mode, code_vectors, start_mode
from mscvideo._encoder.hybrid.state import Search, float_zeros, source_offset, take_bits
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import ROW_LANES, broadcast, first_lanes, load, load_wide, store, to_float, total

_KNEE_BITS, _KNEE_BITS_A_PIXEL = 16, 0.03  # up to this cost, an error is mostly left as it is
OFFSET_BITS = 3  # about what it costs to remove an error's mean


@step
def knee(block: Block) -> float:
    return _KNEE_BITS + _KNEE_BITS_A_PIXEL * block.width * block.height


@step
def foreseen(block: Block, error: float, mean_error: float, offset_bits: float) -> float:
    """About what an error will cost once a residual is coded. Above a knee, that grows with its square root."""
    error = error - mean_error + min(mean_error, offset_bits)
    return error if error < knee(block) else 2 * math.sqrt(knee(block) * error) - knee(block)


@routine
def start_block(coder: Coder, picture: Picture, search: Search, block: Block) -> None:
    """Work out what all of a block's modes share."""
    if picture.work.references:
        find_candidates(picture, block)
    start_mode(coder, picture, block)
    store(search.memory.mode_hidden, 0, load(coder.state.hidden, 0))
    take_bits(coder)


@routine
def mode_bits(coder: Coder, picture: Picture, search: Search, block: Block) -> float:
    store(coder.state.hidden, 0, load(search.memory.mode_hidden, 0))
    code_mode(coder, picture, block)
    if block.kind == ANGULAR:
        code_angle(coder, picture, block)
    elif block.kind == INTER and block.changed:
        code_vectors(coder, picture, block)
    both = (block.kind == INTER) & (block.use == BOTH)
    return take_bits(coder) + both * search.memory.tree_effort.both_bits * block.width * block.height


@routine
def sum_gradients(search: Search, block: Block) -> None:
    """The source's structure tensor in the block, which steers the searches of motion and angles."""
    memory, start = search.memory, source_offset(block)
    xs = ys = xx = xy = yy = float_zeros()
    for x in range(0, block.width, ROW_LANES):
        inside = to_float(broadcast(first_lanes(block.width - x)))
        for at in range(start + x, start + block.height * STRIDE, STRIDE):
            a, b = load_wide(view(memory.across), at) * inside, load_wide(view(memory.down), at) * inside
            xs, ys, xx, xy, yy = xs + a, ys + b, xx + a * a, xy + a * b, yy + b * b
    sums, moments = view(memory.gradient_sums), view(memory.moments)
    sums[0], sums[1], moments[0], moments[1], moments[2] = total(xs), total(ys), total(xx), total(xy), total(yy)
