"""The loop filter, which adds the network's corrections to the cells that are likely to gain from them.

Each cell has a class, by its block, and a roughness, by its pixels. A frame codes the least roughness to filter in each
class, so flat and unchanged areas cost a decoder next to nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import activate, add_features, code_small, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.network import NETWORKS, OUTPUT_BITS
from mscvideo._bitstream.hybrid.state import CELL, CLASSES, INTER, KINDS, ROUGHNESSES, Picture
from mscvideo._bitstream.hybrid.syntax import frame_class
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL
from mscvideo._jit.array_view import eight_bytes, flat, view
from mscvideo._jit.kernel import kernel, routine, short_kernel, step
from mscvideo._jit.scalars import bit_count, bit_length, i64, lowest_bit, u32
from mscvideo._jit.vectors import (
    BYTE_LANES,
    ROW_LANES,
    Vector,
    absolute,
    bit_lengths,
    broadcast,
    bytes_with,
    even_lanes,
    lane,
    load_row,
    load_square,
    load_wide,
    maximum,
    minimum,
    odd_lanes,
    store_square,
    store_wide,
    take,
    to_bits,
    to_byte,
    where,
)

FULL_STRENGTH, MAX_STRENGTH = 4, 6
_HEADS, _FEATURES = HYBRID_MODEL.first_head("FILTER_HEADS"), HYBRID_MODEL.feature_rows("FILTER")


class Filter(NamedTuple):
    settings: np.ndarray  # int64: 0 or 1 + the network; then each class's strength, and the roughness that it starts at
    kinds: np.ndarray  # of the cells, and the corrections, which a writer has needed already
    corrections: np.ndarray


def write_filter(coder: Coder, picture: Picture, chosen: Filter | None) -> None:
    """Write one channel's settings, and filter it in place."""
    _write_settings(coder, picture.work, chosen.settings if chosen else np.zeros(1 + 2 * CLASSES, np.int64))
    if chosen:
        apply_filter(picture.work, picture.codes, by_kind(picture.work["strengths"], chosen.kinds), chosen.corrections)


@short_kernel
def _write_settings(coder: Coder, work: Any, settings: np.ndarray) -> None:
    _code_settings(view(coder), view(work), view(settings))


@routine
def read_filter(coder: Coder, picture: Picture, strengths: np.ndarray) -> tuple[int, int]:
    """Fill in each cell's strength. Returns the network, and the number of cells to filter."""
    work, settings = picture.work, view(picture.work.filter_settings)
    _code_settings(coder, work, settings)
    count = classify_cells(work, picture.codes, picture.blocks, view(work.strengths), strengths) if settings[0] else 0
    return settings[0] - 1, count


def by_kind(table: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Look each cell up in a uint8 table of the kinds. NumPy would first widen the indices."""
    return np.frombuffer(bytearray(kinds).translate(table.tobytes().ljust(256)), np.uint8).reshape(kinds.shape)


@step
def _code_settings(coder: Coder, work: Any, settings: np.ndarray) -> None:
    """Also fills `work.strengths`."""
    for index in range(len(settings)):
        if index and not (settings[0] and (index % 2 or settings[index - 1])):
            settings[index] = 0  # as a reader has it, for a later setting's context
            continue
        add_features(coder, _FEATURES, (index, frame_class(work), settings[index - 2] if index > 2 else 8))
        activate(coder)
        limit = NETWORKS if index == 0 else MAX_STRENGTH if index % 2 else ROUGHNESSES - 1
        settings[index] = min(max(code_small(coder, _HEADS, settings[index], True), 0), limit)
        update(coder)
    for kind in range(KINDS):
        first = 1 + 2 * (kind // ROUGHNESSES)
        view(work.strengths)[kind] = settings[first] * (kind % ROUGHNESSES >= settings[first + 1])


@step
def _mark_classes(work: Any, blocks: np.ndarray, kinds: np.ndarray) -> None:
    for number in range(1, work.block_count + 1):
        block = blocks[number]
        left, top, right, bottom = block.x >> 2, block.y >> 2, block.x + block.width >> 2, block.y + block.height >> 2
        fresh = block.kind != INTER or block.layers != 0 or block.changed != 0
        for row in range(top, bottom):
            line = kinds[row][left:right]
            at_seam = (row == top and row > 0) or (row == bottom - 1 and bottom < len(kinds))
            for column in range(len(line)):
                line[column] = ROUGHNESSES * (2 * fresh + at_seam)
            line[0] |= ROUGHNESSES * (left > 0)
            line[len(line) - 1] |= ROUGHNESSES * (right < kinds.shape[1])


@step
def _second_differences(codes: np.ndarray, at: int, width: int, before: int, after: int) -> Vector:
    """Sums for each column of a row of cells: down in all four rows, and across in the middle two."""
    a, b = load_wide(codes, at), load_wide(codes, at + width)
    c, d = load_wide(codes, at + 2 * width), load_wide(codes, at + 3 * width)
    down = absolute(load_wide(codes, at + before) + b - 2 * a) + absolute(a + c - 2 * b)
    down += absolute(b + d - 2 * c) + absolute(c + load_wide(codes, at + after) - 2 * d)
    across = broadcast(0)
    for start, middle in ((at + width, b), (at + 2 * width, c)):
        across += absolute(load_wide(codes, start - 1) + load_wide(codes, start + 1) - 2 * middle)
    return down + 2 * across


@step
def _pair_sums(first: Vector, second: Vector) -> Vector:
    return even_lanes(first, second) + odd_lanes(first, second)


@step
def _roughnesses(work: Any, codes: np.ndarray, x: int, y: int, count: int) -> Vector:
    """Of up to ROW_LANES cells of a row, from this pixel on."""
    width, sums = work.width, view(work.line)
    before, after = -width * (y > 0), width * (3 + (y + CELL < work.height))
    for at in range(0, CELL * count, ROW_LANES):
        store_wide(sums, at, _second_differences(codes, y * width + x + at, width, before, after))
    if x == 0:
        sums[0] = sums[1]
    if x + CELL * count == width:
        sums[CELL * count - 1] = sums[CELL * count - 2]
    left = _pair_sums(load_wide(sums, 0), load_wide(sums, ROW_LANES))
    rough = _pair_sums(left, _pair_sums(load_wide(sums, 2 * ROW_LANES), load_wide(sums, 3 * ROW_LANES)))
    return minimum(bit_lengths(rough >> max(bit_length(work.qstep) - 3, 0)), ROUGHNESSES - 1)


@routine
def classify_cells(work: Any, codes: np.ndarray, blocks: np.ndarray, table: np.ndarray, out: np.ndarray) -> int:
    """Give each cell the table's entry for its kind. Returns how many of those are not 0.

    A kind is a class times ROUGHNESSES, plus a roughness. Most cells are of class 0, whose entries are often all 0.
    """
    _mark_classes(work, blocks, out)
    low, high, marked = broadcast(load_wide(table, 0)), broadcast(load_wide(table, ROW_LANES)), 0
    for row in range(len(out)):
        line, whole = out[row], out.shape[1] & -ROW_LANES
        for first in range(0, whole, ROW_LANES):
            if eight_bytes(line, first) | eight_bytes(line, first + 8) | eight_bytes(table, 0):
                kinds = _roughnesses(work, codes, CELL * first, CELL * row, ROW_LANES) + load_wide(line, first)
                entries = where(kinds < ROW_LANES, take(low, kinds), take(high, kinds))
                store_wide(line, first, to_byte(entries))
                marked += bit_count(to_bits(entries != 0))
        if whole < len(line):
            rough = _roughnesses(work, codes, CELL * whole, CELL * row, len(line) - whole)
            for column in range(whole, len(line)):
                line[column] = entry = table[line[column] + lane(rough, column - whole)]
                marked += entry != 0
    return marked


@step
def set_cells(cells: np.ndarray, first: int) -> int:
    """A bit for each of the next BYTE_LANES cells that is not 0."""
    if first + BYTE_LANES <= len(cells):
        return bytes_with(cells, first, 255)
    found = 0
    for cell in range(first, len(cells)):
        found |= (cells[cell] != 0) << cell - first
    return found


@kernel
def apply_filter(work: Any, codes: np.ndarray, strengths: np.ndarray, changes: np.ndarray) -> None:
    work, codes, strengths, changes = view((work, codes, strengths, changes))
    width, max_code, qstep, count = work.width, work.max_code, work.qstep, 0
    cells, columns = flat(strengths), strengths.shape[1]
    for first in range(0, len(cells), BYTE_LANES):
        found = set_cells(cells, first)
        while found:
            cell, found = first + lowest_bit(found), found & found - 1
            at = CELL * (cell + i64(u32(cell) // u32(columns)) * (width - columns))
            own = broadcast(0) + load_row(changes, count)
            high, low = divmod(i64(cells[cell]) * qstep, 4 << OUTPUT_BITS)  # so that products fit
            change = own * high + (own * low + (2 << OUTPUT_BITS) >> OUTPUT_BITS + 2)
            store_square(codes, at, width, minimum(maximum(load_square(codes, at, width) + change, 0), max_code))
            count += 1
