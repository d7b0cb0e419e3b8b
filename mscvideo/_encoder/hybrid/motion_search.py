"""Shortlists a block's motion: merged, or new by a pattern search in whole pixels and Gauss-Newton steps below that."""

import math

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.inter import compensate, limited, set_motion
from mscvideo._bitstream.hybrid.state import BOTH, FIRST, INTER, SECOND, STRIDE, Block, Picture, side_class
from mscvideo._bitstream.hybrid.syntax import VECTOR_STEP
from mscvideo._encoder.hybrid.effort import NEVER
from mscvideo._encoder.hybrid.scoring import OFFSET_BITS, foreseen, knee, mode_bits
from mscvideo._encoder.hybrid.state import Search, enter, float_zeros, source_offset
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, f32, i64
from mscvideo._jit.vectors import ROW_LANES, Vector, first_lanes, load_wide, to_float, total, where

_PIXEL = 16
_NONZERO_BITS = 2.5  # of a component's rough rate, beside two for each octave
_RIDGE, _LEAST_CURVATURE = 0.01, 0.01  # keep a Gauss-Newton step finite along a straight edge, and where all is flat
_MAX_STEP = 3 * _PIXEL  # beyond this the source's gradient says nothing
_MIN_GAIN_BITS = 0.5  # a step that promises less is not tried
_PATTERN_SIDE, _PATTERN_STEP, _MAX_MOVES = 16, 8, 24  # smaller blocks start from their parent's vectors alone
_SAMPLED_HEIGHT, _STRIPS, _STRIP_ROWS = 64, 8, 4  # with half as many strips, files grow by 2%
Vectors = tuple[int, int, int, int]
Sums = tuple[Vector, Vector, Vector, Vector]  # of errors, their squares, and their products with each gradient


@step
def _add_errors(picture: Picture, search: Search, block: Block, top: int, rows: int, so_far: Sums) -> Sums:
    """Those of some rows of a block."""
    memory, start = search.memory, source_offset(block) + top * STRIDE
    x, y, (sums, squares, xs, ys) = _PIXEL * block.x, _PIXEL * (block.y + top), so_far
    first = view(picture.work.raw) if block.use & FIRST else view(picture.work.spare)
    second = view(picture.work.spare) if block.use & SECOND else first
    if block.use & FIRST:
        compensate(picture, 0, x + block.dx0, y + block.dy0, block.width, rows, first)
    if block.use & SECOND:
        compensate(picture, 1, x + block.dx1, y + block.dy1, block.width, rows, second)
    target, valid, across, down = view(memory.target), view(memory.valid), view(memory.across), view(memory.down)
    for column in range(0, block.width, ROW_LANES):
        inside = first_lanes(block.width - column)
        for at in range(column, rows * STRIDE, STRIDE):
            gap = load_wide(target, start + at) - (load_wide(first, at) + load_wide(second, at) >> 1)
            error = to_float(where(inside, gap & load_wide(valid, start + at), 0))
            sums, squares = sums + error, squares + error * error
            xs, ys = xs + error * load_wide(across, start + at), ys + error * load_wide(down, start + at)
    return sums, squares, xs, ys


@routine
def _try_motion(coder: Coder, picture: Picture, search: Search, block: Block) -> float:
    """Score and shortlist an inter block, and note which way its error pulls the vectors."""
    memory, bits, height = search.memory, mode_bits(coder, picture, search, block), i64(block.height)
    strips, rows = (_STRIPS, _STRIP_ROWS) if memory.effort.sampled and height >= _SAMPLED_HEIGHT else (1, height)
    found, share = (float_zeros(), float_zeros(), float_zeros(), float_zeros()), f32(height / (strips * rows))
    for strip in range(strips):
        found = _add_errors(picture, search, block, ((2 * strip + 1) * height // strips - rows) // 2, rows, found)
    sums, squares, xs, ys = found[0] * share, found[1] * share, found[2] * share, found[3] * share
    area, gain, pull = block.width * block.height, memory.gain, view(memory.pull)
    mean, squared = total(sums) * gain / area, total(squares) * gain * gain
    pull[0] = total(xs) * gain - mean * view(memory.gradient_sums)[0]
    pull[1] = total(ys) * gain - mean * view(memory.gradient_sums)[1]
    pull[2] = min(math.sqrt(knee(block) / max(squared - mean * mean * area, 1.0)), 1.0)
    score = bits + foreseen(block, squared, mean * mean * area, OFFSET_BITS)
    enter(memory.predictions, block, score, bits)
    return score


@step
def _difference_bits(across: int, down: int) -> float:
    return _NONZERO_BITS * ((across != 0) + (down != 0)) + bit_length(across * across) + bit_length(down * down)


@step
def _vector(block: Block, second: bool) -> tuple[int, int]:
    return (i64(block.dx1), i64(block.dy1)) if second else (i64(block.dx0), i64(block.dy0))


@step
def _vectors(block: Block) -> Vectors:
    return i64(block.dx0), i64(block.dy0), i64(block.dx1), i64(block.dy1)


@step
def _rounded(steps: float, most: float) -> int:
    return i64(math.floor(min(max(steps, -most), most) + 0.5))


@routine
def _step_vector(picture: Picture, search: Search, block: Block, second: bool) -> bool:
    """Move one vector to where a quadratic model of the last trial's error is least. Returns whether it moved.

    Along an edge the error hardly changes, so either component may instead return to its candidate's.
    """
    memory, unit = search.memory, VECTOR_STEP
    (dx, dy), (base_x, base_y) = _vector(block, second), _vector(view(picture.work.candidates)[block.candidate], second)
    now_x, now_y = (dx - base_x) // unit, (dy - base_y) // unit
    reach, area = unit / _PIXEL / (2 if block.use == BOTH else 1), block.width * block.height
    moments, sums, pull = view(memory.moments), view(memory.gradient_sums), view(memory.pull)
    xx, yy = abs(moments[0] - sums[0] ** 2 / area) * reach**2, abs(moments[2] - sums[1] ** 2 / area) * reach**2
    xy, pull_x, pull_y = (moments[1] - sums[0] * sums[1] / area) * reach**2, pull[0] * reach, pull[1] * reach
    ridge = _RIDGE * (xx + yy) + _LEAST_CURVATURE
    xx, yy = xx + ridge, yy + ridge
    free_x = _rounded((pull_x * yy - pull_y * xy) / max(xx * yy - xy * xy, ridge * ridge), _MAX_STEP / unit)
    best, best_x, best_y = _difference_bits(now_x, now_y) - _MIN_GAIN_BITS, 0, 0
    for x, y in (
        (free_x, _rounded((pull_y - xy * free_x) / yy, _MAX_STEP / unit)),
        (-now_x, _rounded((pull_y + xy * now_x) / yy, _MAX_STEP / unit)),
        (_rounded((pull_x + xy * now_y) / xx, _MAX_STEP / unit), -now_y),
    ):
        change = x * (xx * x + 2 * xy * y - 2 * pull_x) + y * (yy * y - 2 * pull_y)
        cost = change * pull[2] + _difference_bits(now_x + x, now_y + y)
        if cost < best:
            best, best_x, best_y = cost, x, y
    if second:
        block.dx1, block.dy1 = limited(dx + best_x * unit), limited(dy + best_y * unit)
    else:
        block.dx0, block.dy0 = limited(dx + best_x * unit), limited(dy + best_y * unit)
    return best_x != 0 or best_y != 0


@step
def _on_grid(value: int, base: int, unit: int) -> int:
    return base + (value - base + unit // 2) // unit * unit


@routine
def _descend(
    coder: Coder, picture: Picture, search: Search, block: Block, use: int, start: Vectors, second: bool, rounds: int
) -> None:
    """From the nearest vectors that the block can code, improve one in place, or both in turn if it uses both."""
    base, unit = view(picture.work.candidates)[block.candidate], VECTOR_STEP
    dx0, dy0 = _on_grid(start[0], base.dx0, unit), _on_grid(start[1], base.dy0, unit)
    set_motion(block, use, dx0, dy0, _on_grid(start[2], base.dx1, unit), _on_grid(start[3], base.dy1, unit))
    score = _try_motion(coder, picture, search, block)
    for _ in range(rounds):
        before = _vectors(block)
        if not _step_vector(picture, search, block, second):
            break
        found = _try_motion(coder, picture, search, block)
        if found >= score:
            block.dx0, block.dy0, block.dx1, block.dy1 = before
            break
        score, second = found, second != (use == BOTH)


@routine
def _whole_pixel_error(picture: Picture, search: Search, block: Block, second: bool, dx: int, dy: int) -> float:
    """From a few rows, and without its mean. NEVER if the block leaves the reference."""
    memory, reference, width = search.memory, picture.second if second else picture.first, picture.work.reference_width
    x, y = block.x + dx, block.y + dy
    if (
        min(x, y) < 0
        or x + block.width > width
        or (y + block.height - 1) * width + x + block.width + ROW_LANES > len(reference)
    ):
        return NEVER
    sums = squares = float_zeros()
    rows, start = range(1, block.height, max(block.height // 8, 2)), source_offset(block)
    for column in range(0, block.width, ROW_LANES):
        inside = first_lanes(block.width - column)
        for row in rows:
            at = start + row * STRIDE + column
            gap = load_wide(view(memory.target), at) - load_wide(reference, (y + row) * width + x + column)
            error = to_float(where(inside, gap & load_wide(view(memory.valid), at), 0))
            sums, squares = sums + error, squares + error * error
    return (total(squares) - total(sums) ** 2 / (block.width * len(rows))) * memory.gain**2 * block.height / len(rows)


@step
def _in_pixels(vector: tuple[int, int]) -> tuple[int, int]:
    return (vector[0] + _PIXEL // 2) // _PIXEL, (vector[1] + _PIXEL // 2) // _PIXEL


@routine
def _search_pattern(
    picture: Picture, search: Search, block: Block, second: bool, start: tuple[int, int]
) -> tuple[int, int]:
    """From the better of `start` and the candidate's vector, in shrinking steps. `start` stays if it is the best."""
    base_x, base_y = _in_pixels(_vector(view(picture.work.candidates)[block.candidate], second))
    (x, y), best, size = _in_pixels(start), NEVER, 0
    for _ in range(_MAX_MOVES):
        centre, around = (x, y), ((x + size, y), (x - size, y), (x, y + size), (x, y - size))
        for way in range(4 if size else 2):
            new_x, new_y = around[way] if size or not way else (base_x, base_y)
            error = _whole_pixel_error(picture, search, block, second, new_x, new_y)
            cost = foreseen(block, error, 0.0, 0.0) + _difference_bits(4 * (new_x - base_x), 4 * (new_y - base_y))
            if error < NEVER and cost < best:
                x, y, best = new_x, new_y, cost
        if size == 1 and (x, y) == centre:
            break
        size = _PATTERN_STEP if not size else size // 2 if (x, y) == centre else size
    return start if (x, y) == _in_pixels(start) else (_PIXEL * x, _PIXEL * y)


@routine
def try_merging(coder: Coder, picture: Picture, search: Search, block: Block) -> None:
    """Leaves in the block the better of the two candidates that changed motion may start from."""
    block.kind, block.changed, base, first = INTER, 0, 0, 0.0
    for candidate in range(min(picture.work.candidate_count, search.memory.effort.candidates)):
        block.candidate = candidate
        score = _try_motion(coder, picture, search, block)
        base = 1 if candidate == 1 and score < first else base
        first = score if candidate == 0 else first
    block.candidate = base


@routine
def search_motion(coder: Coder, picture: Picture, search: Search, block: Block, vectors: np.ndarray) -> None:
    """Start from `vectors`, and leave there what each reference gave."""
    references, effort = picture.work.references, search.memory.effort
    block.changed, rounds, base = 1, effort.motion_rounds, view(picture.work.candidates)[block.candidate]
    for which in range(references):
        dx, dy = i64(vectors[2 * which]), i64(vectors[2 * which + 1])
        if effort.thorough or (side_class(block.width) == side_class(block.height) and block.width >= _PATTERN_SIDE):
            dx, dy = _search_pattern(picture, search, block, which == 1, (dx, dy))
        _descend(coder, picture, search, block, FIRST + which, (dx, dy, dx, dy), which == 1, rounds)
        vectors[2 * which], vectors[2 * which + 1] = _vector(block, which == 1)
    found = i64(vectors[0]), i64(vectors[1]), i64(vectors[2]), i64(vectors[3])
    if references == 2:
        _descend(coder, picture, search, block, BOTH, found, False, rounds * effort.thorough)
    if not effort.thorough:
        return
    for which in range(references):  # with one reference, its vector is paired with the candidate's
        start = _vectors(base) if references == 2 else (found[0], found[1], i64(base.dx0), i64(base.dy0))
        _descend(coder, picture, search, block, BOTH, start, which == 1, rounds)


@routine
def try_again(coder: Coder, picture: Picture, search: Search, block: Block, earlier: Block) -> None:
    """Try the motion that a block had under other neighbours, from each candidate that it may start from."""
    block.changed = 1
    for candidate in range(min(picture.work.candidate_count, 2)):
        block.candidate = candidate
        _descend(coder, picture, search, block, i64(earlier.use), _vectors(earlier), earlier.use == SECOND, 2)
