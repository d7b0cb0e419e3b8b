"""Border matching: carries what a prediction misses on the block's border into the block.

Depth is smooth within a surface, so its change from a reference is too. The mismatch is split into a far part, which
holds for the whole block, and a near part, which fades with the distance from the border.
"""

import numpy as np

from mscvideo._bitstream.hybrid.state import LINEAR, ORIGIN, SHEPARD, STRIDE, TREE, UNMATCHED, Block, Picture
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.long_vectors import to_long
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    first_lanes,
    load_wide,
    maximum,
    minimum,
    store_wide,
    total,
    where,
)

_DISTANCES = np.arange(1, TREE + 1)
# In 128ths. The row above gets this share of Shepard's inverse-distance weights, by (y, x).
_ABOVE_SHARES = ((256 * _DISTANCES // np.add.outer(_DISTANCES, _DISTANCES) + 1) // 2).astype(np.int32)
# The near part's weight, by (the block's depth in cells, distance). It falls as a cube to 0 at its reach.
_REACHES = 4 + 3 * np.arange(TREE // 4 + 1)[:, None]
_FADES = (128 * np.maximum(_REACHES - _DISTANCES + 1, 0) ** 3 // (_REACHES + 1) ** 3).astype(np.int32)


@routine
def find_mismatch(picture: Picture, block: Block) -> None:
    """A side on the frame's edge takes the other side's first mismatch."""
    work, width, height = picture.work, block.width, block.height
    border, raw, mismatch = view(work.border), view(work.raw), view(work.mismatch)
    corner, sizes, sums = i64(border[1, 1] - raw[ORIGIN - 1] if block.x else 0), broadcast(0), broadcast(0)
    for x in range(0, width, ROW_LANES):
        gaps = load_wide(border[0], 1 + x) - load_wide(raw, ORIGIN - STRIDE + x) if block.y else broadcast(corner)
        store_wide(mismatch[0], x, gaps)
        gaps = where(first_lanes(width - x), gaps, 0)
        sizes, sums = sizes + absolute(gaps), sums + gaps
    size, summed = total(to_long(sizes)), total(to_long(sums))
    for y in range(height):
        gap = border[1, 1 + y] - raw[ORIGIN + y * STRIDE - 1] if block.x else i64(mismatch[0, 0])
        mismatch[1, y], size, summed = gap, size + abs(gap), summed + gap
    work.mismatch_size, work.mismatch_mean = size // (width + height), summed // (width + height)


@step
def _raw_on_border(raw: np.ndarray, side: int, index: int) -> int:
    return i64(raw[ORIGIN + index * STRIDE - 1 if side else ORIGIN - STRIDE + index])


@routine
def _fit_line(picture: Picture, block: Block) -> tuple[int, int, int]:
    """Ridge regression of the mismatch on the predicted value: (mean value, mean mismatch, gain in 256ths)."""
    work = picture.work
    raw, mismatch = view(work.raw), view(work.mismatch)
    count = values = gaps = squares = products = 0
    for side in range(2):
        if block.x if side else block.y:
            for index in range(block.height if side else block.width):
                value, gap = _raw_on_border(raw, side, index) >> 4, i64(mismatch[side, index])
                count, values, gaps = count + 1, values + value, gaps + gap
                squares, products = squares + value * value, products + value * gap
    if not count:
        return 0, 0, 0
    ridge = count * (work.qstep >> 6) ** 2 + 1
    gain = 16 * (products - values * gaps // count) // (squares - values * values // count + ridge)
    return 16 * values // count, gaps // count, min(max(gain, -128), 128)


@step
def _smooth(mismatch: np.ndarray, length: int, out: np.ndarray) -> None:
    """A recursive low-pass filter, forward and then backward, that starts from the mean of the first quarter."""
    rate, state = min(i64(1536) // length, 128), 0
    for index in range(length // 4):
        state += mismatch[index]
    state //= length // 4
    for index in range(length):
        state += (mismatch[index] - state) * rate >> 8
        out[index] = state
    for index in range(length - 1, -1, -1):
        state += (out[index] - state) * rate >> 8
        out[index] = state


@step
def _scaled(values: Vector, weights: Vector) -> Vector:
    return values * weights + 64 >> 7


@routine
def match_border(picture: Picture, block: Block, out: np.ndarray) -> None:
    """Make the prediction from `raw`, within the range of codes. `out` may be `raw` itself."""
    work, width, height, match = picture.work, block.width, block.height, block.match
    raw, max_code = view(work.raw), work.max_code
    if match == UNMATCHED:
        for y in range(height):
            for at in range(ORIGIN + y * STRIDE, ORIGIN + y * STRIDE + width, ROW_LANES):
                store_wide(out, at, minimum(maximum(load_wide(raw, at), 0), max_code))
        return
    mismatch, near, far = view(work.mismatch), view(work.near), view(work.far)
    centre, offset, gain = _fit_line(picture, block) if match == LINEAR else (0, 0, 0)
    for side in range(2):
        length = height if side else width
        if match == SHEPARD:
            _smooth(mismatch[side], length, far[side])
        for index in range(length):
            explained = offset + ((_raw_on_border(raw, side, index) - centre) * gain >> 8)
            explained = i64(far[side, index]) if match == SHEPARD else explained
            near[side, index] = mismatch[side, index] - explained if (block.x if side else block.y) else 0
    down = view(_FADES)[height >> 2]
    for x in range(0, width, ROW_LANES):
        across, near_above, far_above = load_wide(view(_FADES)[width >> 2], x), load_wide(near, x), load_wide(far, x)
        for y in range(height):
            values = load_wide(raw, ORIGIN + y * STRIDE + x)
            if match == LINEAR:
                values += ((values - centre) * gain >> 8) + offset
            elif match == SHEPARD:
                values += _scaled(far_above - far[1, y], load_wide(view(_ABOVE_SHARES)[y], x)) + far[1, y]
            overlap = across * down[y] >> 8
            values += near_above * (down[y] - overlap) + near[1, y] * (across - overlap) + 64 >> 7
            store_wide(out, ORIGIN + y * STRIDE + x, minimum(maximum(values, 0), max_code))
