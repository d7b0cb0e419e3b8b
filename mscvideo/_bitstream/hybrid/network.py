"""The loop filter's network: a few convolutions in 16-bit integers, which give a correction for each pixel.

It works on quads of 2 x 2 pixels, with CHANNELS numbers for each, and takes one cell's four quads at a time. The first
layer sees the 8 x 8 pixels around a quad, and hints about its block. Each further layer sees a quad and its four
neighbours. Only the cells that are asked for are worked out, and around them as many as those need.
"""

import functools
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.hybrid.state import BOTH, CELL, INTER, Picture, area_class
from mscvideo._bitstream.priors.version2 import ARCHIVE
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import bit_length, i32, i64, lowest_bit
from mscvideo._jit.scratch import borrow
from mscvideo._jit.vectors import (
    BYTE_LANES,
    ROW_LANES,
    Vector,
    add_pair_products,
    broadcast,
    bytes_with,
    first_lanes,
    load,
    load_wide,
    maximum,
    minimum,
    prefetch,
    row_fits_a_register,
    store,
    store_wide,
    to_short,
    where,
)

NETWORKS = 3  # a small and a large one for soft edges, and a large one for hard edges
CHANNELS = 32
PATCH, HINTS = 8, 8
INPUT_BITS, HIDDEN_BITS, WEIGHT_BITS, OUTPUT_BITS = 7, 10, 12, 10  # fractional; pixels are in quantiser steps
MAX_INPUT, MAX_HIDDEN = (1 << 14) - 1, 4 << HIDDEN_BITS
_MARGIN = (PATCH - 2) // 2
_HINTS_AT = (PATCH + 2) * ROW_LANES  # in a cell's inputs, its quads' hints follow its pixels
_CELL_INPUTS = _HINTS_AT + 4 * HINTS
_RING = 8  # rows of quads that are kept of each layer


class Network(NamedTuple):
    """Weights are int16, laid out as (pair of inputs, output, input within the pair)."""

    first: np.ndarray  # inputs: the patch row by row, then the hints
    middle: np.ndarray  # for each layer; inputs: the channels of the quad, and of those above, left, right and below
    last: np.ndarray  # for each of a cell's quads; inputs: its channels; outputs: the cell's pixels
    biases: np.ndarray  # int32 (layers, CHANNELS)


def _in_pairs(weights: np.ndarray) -> np.ndarray:
    *layers, inputs, outputs = weights.shape
    return np.ascontiguousarray(weights.reshape(*layers, inputs // 2, 2, outputs).swapaxes(-1, -2)).reshape(*layers, -1)


class _Scratch(NamedTuple):
    needed: np.ndarray  # uint8, with a margin: a bit for each layer that a cell needs, the first lowest
    line: np.ndarray  # one row of that
    hidden: np.ndarray  # a ring of rows for each layer; its margins stay zero
    columns: np.ndarray  # the cells of one row that a layer works on
    inputs: np.ndarray  # of those cells
    quads: np.ndarray  # those of their quads that the first layer works on: offsets of (patch, hints, output)


@functools.cache
def network(number: int) -> Network:
    with np.load(ARCHIVE) as arrays:
        first, middle, last, biases = (arrays[f"filter{number}_{name}"] for name in Network._fields)
    spread, biases = np.zeros((4, CHANNELS, CELL, CELL), np.int16), biases.copy()
    for quad, (y, x) in enumerate(((0, 0), (0, 2), (2, 0), (2, 2))):
        spread[quad, :, y : y + 2, x : x + 2] = last.reshape(-1, 2, 2)
    biases[-1, : CELL**2] = np.tile(biases[-1, :4].reshape(2, 2), (2, 2)).ravel()
    weights = map(_in_pairs, (first, middle, spread.reshape(4, -1, CELL**2)))
    return Network(*map(aligned.copy, (*weights, biases)))


def _hint_table() -> np.ndarray:
    """A cell's hints but the area, by a bit each for: seams left, right, above and below; intra; layers; BOTH."""
    flags = np.arange(128)[:, None] >> np.arange(7) & 1
    touches = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 0, 1]])
    table = np.zeros((128, 4, HINTS), np.int16)
    table[..., :4], table[..., [4, 5, 7]] = flags[:, None, :4] * touches, flags[:, None, 4:]
    return table.reshape(128, -1) << INPUT_BITS


_HINT_TABLE = _hint_table()
_AREA_HINT = np.tile((np.arange(HINTS) == 6) << INPUT_BITS - 3, 4).astype(np.int16)


def corrections(picture: Picture, number: int, wanted: np.ndarray, count: int) -> np.ndarray:
    """int16 (count, 16), for the cells whose uint8 in `wanted` is not 0, in raster order."""
    weights, out = network(number), np.empty((count, CELL**2), np.int16)
    with borrow(_new_scratch, (len(weights.middle) + 1, *wanted.shape)) as scratch:
        _run(picture, weights, wanted, scratch, out)
    return out


def _new_scratch(layers: int, rows: int, columns: int) -> _Scratch:
    return _Scratch(
        np.zeros((rows + 2, columns + 2 + BYTE_LANES), np.uint8),
        np.zeros(columns + 2 + BYTE_LANES, np.uint8),
        aligned.zeros((layers, (_RING + 1) * (2 * columns + 2) * CHANNELS), np.int16),
        np.zeros(columns + 1, np.int32),
        aligned.zeros((columns * _CELL_INPUTS,), np.int16),
        np.zeros((4 * columns + 4, 3), np.int32),
    )


# A sum waits for its last addition, so it takes all eight of a cell's to keep the multipliers busy.
# A CPU with narrower registers has room for only half of them at a time.
Half = tuple[Vector, Vector, Vector, Vector]  # of the channels, for each of a cell's quads
Sums = tuple[Half, Half]
Places = tuple[int, int, int, int]  # an offset for each quad


@step
def _biases(weights: Network, layer: int) -> Sums:
    low, high = load_wide(weights.biases[layer], 0), load_wide(weights.biases[layer], ROW_LANES)
    return (low, low, low, low), (high, high, high, high)


@step
def _add_pair(sums: Half, pairs: Vector, inputs: np.ndarray, places: Places) -> Half:
    a, b = add_pair_products(sums[0], pairs, inputs, places[0]), add_pair_products(sums[1], pairs, inputs, places[1])
    c, d = add_pair_products(sums[2], pairs, inputs, places[2]), add_pair_products(sums[3], pairs, inputs, places[3])
    return a, b, c, d


@step
def _accumulate(sums: Sums, weights: np.ndarray, inputs: np.ndarray, places: Places, count: int) -> Sums:
    low, high = sums
    for at in range(0, count, 2):
        low = _add_pair(low, load(weights, at * CHANNELS), inputs[at:], places)
        if row_fits_a_register():
            high = _add_pair(high, load(weights, at * CHANNELS + 2 * ROW_LANES), inputs[at:], places)
    for at in range(0, 0 if row_fits_a_register() else count, 2):
        high = _add_pair(high, load(weights, at * CHANNELS + 2 * ROW_LANES), inputs[at:], places)
    return low, high


@step
def _rectify(sums: Sums, shift: int, out: np.ndarray, places: Places) -> None:
    for half in range(2):
        for quad in range(4):
            values = minimum(maximum(sums[half][quad] >> shift, 0), MAX_HIDDEN)
            store_wide(out, places[quad] + half * ROW_LANES, to_short(values))


@step
def _quad_row(picture: Picture, row: int) -> int:
    """Where a row of quads starts in a layer's ring. Rows outside the picture are its last row, which stays zero."""
    inside = (row >= 0) & (2 * row < picture.work.height)
    return ((row % _RING if inside else _RING) * (picture.work.width // 2 + 2) + 1) * CHANNELS


@step
def _places(picture: Picture, row: int, column: int) -> Places:
    """Of the four quads from a given one on."""
    upper, lower = _quad_row(picture, row) + column * CHANNELS, _quad_row(picture, row + 1) + column * CHANNELS
    return upper, upper + CHANNELS, lower, lower + CHANNELS


@step
def _list_columns(scratch: _Scratch, row: int, layers: int) -> int:
    """List the cells of a row that need at least so many layers. Returns their number."""
    line, count, columns = scratch.needed[row + 1][1:], 0, len(scratch.columns) - 1
    for first in range(0, columns, BYTE_LANES):
        found = bytes_with(line, first, 1 << layers - 1)
        while found:
            scratch.columns[count] = first + lowest_bit(found)
            count, found = count + 1, found & found - 1
    return count


@routine
def _mark_needed(wanted: np.ndarray, scratch: _Scratch) -> None:
    """A cell's four neighbours need one layer less than it does."""
    needed, layers, columns = scratch.needed, len(scratch.hidden), wanted.shape[1]
    every = np.uint8((1 << layers) - 1)
    for row in range(len(wanted)):
        line, flags = needed[row + 1][1:], wanted[row]
        for column in range(columns):
            line[column] = every if flags[column] else 0
    for _ in range(layers - 1):
        for row in range(len(wanted)):
            above, line, below = needed[row], needed[row + 1], needed[row + 2]
            for at in range(1, columns + 1, ROW_LANES):
                around = load_wide(above, at) | load_wide(below, at) | load_wide(line, at - 1) | load_wide(line, at + 1)
                store_wide(scratch.line, at, load_wide(line, at) | where(first_lanes(columns + 1 - at), around >> 1, 0))
            for at in range(1, columns + 1, ROW_LANES):
                store_wide(line, at, load_wide(scratch.line, at))


@step
def _load_inputs(picture: Picture, row: int, column: int, factor: int, inputs: np.ndarray) -> None:
    """A cell's surroundings less its own first pixel, and its quads' hints."""
    work, codes, x, y = picture.work, picture.codes, CELL * column, CELL * row
    width, height, left, shift, line = work.width, work.height, x - _MARGIN, bit_length(work.qstep), view(work.line)
    centre = codes[y * width + x]
    source, stride = codes[max(y - _MARGIN, 0) * width + max(left, 0) :], width
    if min(left, y - _MARGIN) < 0 or x + CELL + _MARGIN > width or y + CELL + _MARGIN > height:
        source, stride = line, ROW_LANES
        for down in range(PATCH + 2):
            start = min(max(y - _MARGIN + down, 0), height - 1) * width
            for across in range(PATCH + 2):
                line[down * stride + across] = codes[start + min(max(left + across, 0), width - 1)]
    for down in range(PATCH + 2):
        values = (load_wide(source, down * stride) - centre) * factor + (1 << shift - 1) >> shift
        store_wide(inputs, down * ROW_LANES, to_short(minimum(maximum(values, -MAX_INPUT), MAX_INPUT)))
    block = picture.blocks[picture.cells[row, column]]
    right, bottom = block.x + block.width, block.y + block.height
    flags = ((x == block.x) & (x > 0)) + 2 * ((x + CELL == right) & (right < width))
    flags += 4 * ((y == block.y) & (y > 0)) + 8 * ((y + CELL == bottom) & (bottom < height))
    flags += 16 * (block.kind != INTER) + 32 * (block.layers != 0) + 64 * ((block.kind == INTER) & (block.use == BOTH))
    store(inputs, _HINTS_AT, load(view(_HINT_TABLE)[flags], 0) + load(view(_AREA_HINT), 0) * area_class(block))


@step
def _offsets(quads: np.ndarray, first: int, which: int) -> Places:
    own = quads[first:]
    return i64(own[0, which]), i64(own[1, which]), i64(own[2, which]), i64(own[3, which])


@routine
def _first_layer(picture: Picture, weights: Network, scratch: _Scratch, row: int) -> None:
    """For a row of cells. Of a cell that only its neighbours need, the quads that they do not touch are left out."""
    quads, needed, qstep, count = scratch.quads, scratch.needed, picture.work.qstep, 0
    factor, starts = i32((1 << INPUT_BITS + bit_length(qstep)) // qstep), _places(picture, 2 * row, 0)
    for index in range(_list_columns(scratch, row, 1)):
        column, at = i64(scratch.columns[index]), index * _CELL_INPUTS
        for y in range(
            CELL * row + CELL + _MARGIN, CELL * row + 2 * CELL + _MARGIN
        ):  # the next row's cell is likely too
            prefetch(picture.codes, y * picture.work.width + CELL * column)
        _load_inputs(picture, row, column, factor, scratch.inputs[at:])
        for quad in range(4):
            dy, dx = quad & 2, 2 * (quad & 1)
            quads[count, 0], quads[count, 1] = at + dy * ROW_LANES + dx, at + _HINTS_AT + quad * HINTS
            quads[count, 2] = starts[quad] + 2 * column * CHANNELS
            count += (needed[row + 1, column + 1] | needed[row + dy, column + 1] | needed[row + 1, column + dx]) > 1
    for spare in range(count, count + 3):
        quads[spare, 0], quads[spare, 1], quads[spare, 2] = quads[0, 0], quads[0, 1], quads[0, 2]
    for first in range(0, count, 4):
        patches, hints, places = _offsets(quads, first, 0), _offsets(quads, first, 1), _offsets(quads, first, 2)
        own, inputs = weights.first, scratch.inputs
        sums = _accumulate(_biases(weights, 0), own[PATCH * PATCH * CHANNELS :], inputs, hints, HINTS)
        for y in range(PATCH):
            sums = _accumulate(sums, own[y * PATCH * CHANNELS :], inputs[y * ROW_LANES :], patches, PATCH)
        _rectify(sums, INPUT_BITS + WEIGHT_BITS - HIDDEN_BITS, scratch.hidden[0], places)


@routine
def _middle_layer(picture: Picture, weights: Network, hidden: np.ndarray, layer: int, row: int, column: int) -> None:
    sums, own = _biases(weights, layer), weights.middle[layer - 1]
    for tap, (dy, dx) in enumerate(((0, 0), (-1, 0), (0, -1), (0, 1), (1, 0))):
        places = _places(picture, 2 * row + dy, 2 * column + dx)
        sums = _accumulate(sums, own[tap * CHANNELS * CHANNELS :], hidden[layer - 1], places, CHANNELS)
    _rectify(sums, WEIGHT_BITS, hidden[layer], _places(picture, 2 * row, 2 * column))


@step
def _last_layer(weights: Network, inputs: np.ndarray, places: Places) -> Vector:
    a, last = load_wide(weights.biases[len(weights.biases) - 1], 0), weights.last
    b = c = d = broadcast(0)
    for at in range(0, CHANNELS, 2):
        a = add_pair_products(a, load(last[0], at * ROW_LANES), inputs, places[0] + at)
        b = add_pair_products(b, load(last[1], at * ROW_LANES), inputs, places[1] + at)
        c = add_pair_products(c, load(last[2], at * ROW_LANES), inputs, places[2] + at)
        d = add_pair_products(d, load(last[3], at * ROW_LANES), inputs, places[3] + at)
    limit = 2 << OUTPUT_BITS
    return to_short(minimum(maximum(a + b + c + d >> HIDDEN_BITS + WEIGHT_BITS - OUTPUT_BITS, -limit), limit))


@kernel
def _run(picture: Picture, weights: Network, wanted: np.ndarray, scratch: _Scratch, out: np.ndarray) -> None:
    """Each layer works one row of cells behind the one before."""
    picture, weights, wanted, scratch, out = view((picture, weights, wanted, scratch, out))
    _mark_needed(wanted, scratch)
    hidden, rows, layers, count = scratch.hidden, len(wanted), len(scratch.hidden), 0
    for leading_row in range(rows + layers - 1):
        if leading_row < rows:
            _first_layer(picture, weights, scratch, leading_row)
        for layer in range(max(leading_row - rows + 1, 1), min(leading_row + 1, layers)):
            row = leading_row - layer
            cells = _list_columns(scratch, row, layer + 1)
            for index in range(cells):
                _middle_layer(picture, weights, hidden, layer, row, i64(scratch.columns[index]))
            for index in range(cells if layer == layers - 1 else 0):
                places = _places(picture, 2 * row, 2 * scratch.columns[index])
                store_wide(out[count], 0, _last_layer(weights, hidden[layer], places))
                count += 1
