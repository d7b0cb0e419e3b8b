"""The loop filter, which adds the network's corrections to the cells that are likely to gain from them.

Each cell has a class, by its block, and a roughness, by its pixels. A frame codes the least roughness to filter in each
class, so flat and unchanged areas cost a decoder next to nothing.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import activate, add_features, code_small, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.network import NETWORKS, OUTPUT_BITS, corrections
from mscvideo._bitstream.hybrid.state import CELL, INTER, Picture
from mscvideo._bitstream.hybrid.syntax import frame_class
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, short_kernel
from mscvideo._jit.scalars import bit_length, i32, i64
from mscvideo._jit.vectors import ROW_LANES, absolute, broadcast, load_wide, store_wide

CLASSES, ROUGHNESSES = 4, 8
FULL_STRENGTH, MAX_STRENGTH = 4, 6
_HEADS, _FEATURES = HYBRID_MODEL.first_head("FILTER_HEADS"), HYBRID_MODEL.feature_rows("FILTER")


class Filter(NamedTuple):
    settings: np.ndarray  # int64: 0 or 1 + the network; then each class's strength, and the roughness that it starts at
    kinds: np.ndarray  # as `cell_kinds` gives them, and the corrections, which a writer has needed already
    corrections: np.ndarray


def code(coder: Coder, picture: Picture, chosen: Filter | None) -> None:
    """Code one channel's settings, and filter it in place."""
    settings = chosen.settings if chosen else np.zeros(1 + 2 * CLASSES, np.int64)
    _code_settings(coder, picture, settings)
    if settings[0]:
        strengths = strengths_of(settings, chosen.kinds if chosen else cell_kinds(picture))
        _apply(
            picture, strengths, chosen.corrections if chosen else corrections(picture, settings[0] - 1, strengths > 0)
        )


def cell_kinds(picture: Picture) -> np.ndarray:
    """uint8: each cell's class times ROUGHNESSES, plus its roughness."""
    kinds = np.empty(picture.cells.shape, np.uint8)
    _find_kinds(picture, np.empty(CELL * picture.cells.shape[1] + ROW_LANES, np.int32), kinds)
    return kinds


def strengths_of(settings: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    table = settings[1::2, None] * (np.arange(ROUGHNESSES) >= settings[2::2, None])
    return by_kind(table.astype(np.uint8), kinds)


def by_kind(table: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Look each cell up in a uint8 table (class, roughness). NumPy would first widen the indices."""
    return np.frombuffer(bytearray(kinds).translate(table.tobytes().ljust(256)), np.uint8).reshape(kinds.shape)


@short_kernel
def _code_settings(coder: Coder, picture: Picture, settings: np.ndarray) -> None:
    coder, picture, settings = view((coder, picture, settings))
    for index in range(len(settings)):
        if index and not (settings[0] and (index % 2 or settings[index - 1])):
            settings[index] = 0  # as a reader has it, for a later setting's context
            continue
        add_features(coder, _FEATURES, (index, frame_class(picture), settings[index - 2] if index > 2 else 8))
        activate(coder)
        limit = NETWORKS if index == 0 else MAX_STRENGTH if index % 2 else ROUGHNESSES - 1
        settings[index] = min(max(code_small(coder, _HEADS, settings[index], True), 0), limit)
        update(coder)


@kernel
def _find_kinds(picture: Picture, sums: np.ndarray, kinds: np.ndarray) -> None:
    """Roughness sums second differences of the flat plane, down in all of a cell's rows and across in two."""
    picture, sums, kinds = view((picture, sums, kinds))
    work, codes, width = picture.work, picture.codes, picture.work.width
    shift = i32(max(bit_length(work.qstep) - 3, 0))
    for row in range(len(kinds)):
        start = CELL * row * width
        before, after = start - width * (row > 0), start + width * (3 + (row < len(kinds) - 1))
        for x in range(0, width, ROW_LANES):
            a, b = load_wide(codes, start + x), load_wide(codes, start + width + x)
            c, d = load_wide(codes, start + 2 * width + x), load_wide(codes, start + 3 * width + x)
            rough = absolute(load_wide(codes, before + x) + b - 2 * a) + absolute(a + c - 2 * b)
            rough += absolute(b + d - 2 * c) + absolute(c + load_wide(codes, after + x) - 2 * d)
            across = broadcast(0)
            for at, middle in ((start + width + x, b), (start + 2 * width + x, c)):
                across += absolute(load_wide(codes, at - 1) + load_wide(codes, at + 1) - 2 * middle)
            store_wide(sums, x, rough + 2 * across)
        sums[0], sums[width - 1] = sums[1], sums[width - 2]
        line = kinds[row]
        for column in range(len(line)):
            at = CELL * column
            rough = i32(i32(i32(sums[at] + sums[at + 1]) + i32(sums[at + 2] + sums[at + 3])) >> shift)
            line[column] = (
                (rough >= 1)
                + (rough >= 2)
                + (rough >= 4)
                + (rough >= 8)
                + (rough >= 16)
                + (rough >= 32)
                + (rough >= 64)
            )
    for number in range(1, work.block_count + 1):
        block = picture.blocks[number]
        left, top, right, bottom = block.x >> 2, block.y >> 2, block.x + block.width >> 2, block.y + block.height >> 2
        fresh = block.kind != INTER or block.layers or block.changed
        for row in range(top, bottom):
            line = kinds[row][left:right]
            at_edge = (row == top and row > 0) or (row == bottom - 1 and bottom < len(kinds))
            if fresh or at_edge:
                for column in range(len(line)):
                    line[column] |= ROUGHNESSES * (2 * (fresh != 0) + at_edge)
            line[0] |= ROUGHNESSES * (left > 0)
            line[len(line) - 1] |= ROUGHNESSES * (right < kinds.shape[1])


@kernel
def _apply(picture: Picture, strengths: np.ndarray, changes: np.ndarray) -> None:
    picture, strengths, changes = view((picture, strengths, changes))
    codes, width, max_code, qstep, count = (
        picture.codes,
        picture.work.width,
        picture.work.max_code,
        picture.work.qstep,
        0,
    )
    for row in range(len(strengths)):
        for column in range(strengths.shape[1]):
            if strengths[row, column]:
                factor = i64(strengths[row, column]) * qstep
                for y in range(CELL):
                    line = codes[(CELL * row + y) * width + CELL * column :]
                    for x in range(CELL):
                        change = changes[count, CELL * y + x] * factor + (2 << OUTPUT_BITS) >> OUTPUT_BITS + 2
                        line[x] = min(max(line[x] + change, 0), max_code)
                count += 1
