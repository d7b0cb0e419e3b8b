"""Intra prediction: extends a block's border into it, as a constant, as a plane, or along straight level lines."""

import numpy as np

from mscvideo._bitstream.hybrid.interpolation import LANES, interpolate, taps_at
from mscvideo._bitstream.hybrid.state import CELL, CORNER, PLANE, STRIDE, TREE, Block, Picture, block_at
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.long_vectors import to_long
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import ROW_LANES, largest, load, load_wide, maximum, store, store_wide

ANGLES = 64  # over half a turn; number 16 is vertical, and 48 horizontal
_RADIANS = (np.arange(ANGLES) - ANGLES // 4) * np.pi / ANGLES
_TANGENTS = np.rint(256 * np.tan(np.arange(-16, 17) * np.pi / ANGLES)).astype(np.int32)
_DOUBLED = np.rint(1024 * np.stack([np.cos(2 * _RADIANS), np.sin(2 * _RADIANS)])).astype(np.int32)
_COUNTING = np.arange(TREE + 2 * ROW_LANES, dtype=np.int32)
_MIDDLE = TREE + 4  # where the corner lies in `line`


@routine
def load_border(picture: Picture, block: Block, beyond: bool) -> None:
    """Fill `border`. With `beyond`, each side goes on for the other side's length, and for the filter's reach."""
    work, codes, x, y = picture.work, picture.codes, block.x, block.y
    border, width, at = view(work.border), work.width, y * work.width + x
    corner = codes[at - (x > 0) - (y > 0) * work.width] if x or y else work.max_code // 2
    for side in range(2):
        line, length = border[side], i64(block.height if side else block.width)
        known, wanted = length if (x if side else y) else 0, block.width + block.height + CELL if beyond else length
        while 0 < known < wanted:
            if not (block_at(picture, x - 1, y + known) if side else block_at(picture, x + known, y - 1)).width:
                break
            known += CELL
        line[0] = corner
        for index in range(0, known, CELL if side else ROW_LANES):
            if side:
                for row in range(index, index + CELL):
                    line[1 + row] = codes[at - 1 + row * width]
            else:
                store_wide(line, 1 + index, load_wide(codes, at - width + index))
        for index in range(known, wanted):
            line[1 + index] = line[known]


@step
def best_angle(xx: int, xy: int, yy: int) -> tuple[int, int]:
    """The direction of a structure tensor's level lines, and how well they agree, from 0 to 7."""
    shift = max(bit_length(xx + yy) - 30, 0)
    cosine, sine, doubled, found = (xx - yy) >> shift, 2 * xy >> shift, view(_DOUBLED), to_long(0)
    for first in range(0, ANGLES, ROW_LANES):
        scores = to_long(load_wide(doubled[0], first)) * cosine + to_long(load_wide(doubled[1], first)) * sine
        found = maximum(found, scores * ANGLES + (ANGLES - 1 - first - load_wide(view(_COUNTING), 0)))
    score, later = divmod(largest(found), ANGLES)  # of equal scores, the one with the most angles after it
    best = ANGLES - 1 - later if score else ANGLES // 4
    return best, 7 - min(bit_length(max(1024 - score // ((xx + yy >> shift) + 1), 0) >> 3), 7)


@routine
def derive_angle(picture: Picture, block: Block) -> None:
    """Find the direction of the level lines in the two rows above the block, and the two columns on its left."""
    work, codes, width = picture.work, picture.codes, picture.work.width
    xx = xy = yy = 0
    for side in range(2):
        if block.x if side else block.y:
            start, stride = block.y * width + block.x - (2 if side else 2 * width), width if side else 1
            for index in range((block.height if side else block.width) - 1):
                at = start + index * stride
                falling, rising = i64(codes[at + width + 1]) - codes[at], i64(codes[at + 1]) - codes[at + width]
                across, down = falling + rising, falling - rising
                xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
    work.derived_angle, work.coherence = best_angle(xx, xy, yy)


@routine
def predict_smooth(picture: Picture, block: Block) -> None:
    """Fill `raw` with the border's mean, or with the plane that has the border's mean and each side's slope."""
    work, width, height = picture.work, block.width, block.height
    border, raw = view(work.border), view(work.raw)
    total = across = down = 0
    for x in range(width):
        total, across = total + border[0, 1 + x], across + (2 * x + 1 - width) * border[0, 1 + x]
    for y in range(height):
        total, down = total + border[1, 1 + y], down + (2 * y + 1 - height) * border[1, 1 + y]
    across = 6 * across // (width * (width * width - 1)) if block.kind == PLANE else 0
    down = 6 * down // (height * (height * height - 1)) if block.kind == PLANE else 0
    corner = (total - across * (width * (width + 1) // 2) - down * (height * (height + 1) // 2)) // (width + height)
    for y in range(height + 1):
        for x in range(0, width + 1, ROW_LANES):
            store_wide(raw, CORNER + y * STRIDE + x, load_wide(view(_COUNTING), x) * across + (corner + y * down))
    work.disagreement = -1


@routine
def predict_angular(picture: Picture, block: Block) -> None:
    """Fill `raw` from the side that the level lines cross more steeply. Those that miss it come from the other side."""
    work, turned = picture.work, i64(block.angle >= ANGLES // 2)
    length, depth = (block.height, block.width) if turned else (block.width, block.height)
    tangent = i64(view(_TANGENTS)[ANGLES - block.angle if turned else block.angle])
    main, other, line = view(work.border)[turned], view(work.border)[1 - turned], view(work.line)
    for index in range(0, length + depth + 3, ROW_LANES):
        store_wide(line, _MIDDLE + index, load_wide(main, index))
    line[_MIDDLE - 1] = main[0]
    if tangent < 0:
        cotangent = 65536 // -tangent
        for index in range(1, 2 - (depth * tangent >> 8)):
            place = min(index * cotangent, (depth + 1) << 8)
            low, high = i64(other[place >> 8]), i64(other[(place >> 8) + 1])
            line[_MIDDLE - index] = low + ((high - low) * (place & 255) >> 8)
    raw = view(work.raw)[CORNER:]
    out = view(work.spare) if turned else raw
    for row in range(depth + 1):
        shift = row * tangent + 4 >> 3
        taps = taps_at(shift & 31)
        for column in range(0, length + 1, LANES):
            store(out, row * STRIDE + column, interpolate(load, taps, line, _MIDDLE + column + (shift >> 5) - 1))
    if turned:
        for y in range(length + 1):
            for x in range(depth + 1):
                raw[y * STRIDE + x] = out[x * STRIDE + y]
    work.disagreement = -1
