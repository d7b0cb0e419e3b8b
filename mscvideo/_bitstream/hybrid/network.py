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
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.scratch import borrow
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    add_pair_products,
    broadcast,
    load,
    load_wide,
    maximum,
    minimum,
    store_wide,
    to_short,
)

NETWORKS = 2
CHANNELS = 32
PATCH, HINTS = 8, 8
INPUT_BITS, HIDDEN_BITS, WEIGHT_BITS, OUTPUT_BITS = 7, 10, 12, 10  # fractional; pixels are in quantiser steps
MAX_INPUT, MAX_HIDDEN = (1 << 14) - 1, 4 << HIDDEN_BITS
_MARGIN = (PATCH - 2) // 2
_HINT_ROW = (PATCH + 2) * ROW_LANES  # where the hints follow the cell's pixels
_RING = 8  # rows of quads that are kept of each layer
_PAIR = 2 * CHANNELS  # weights for one pair of inputs


class Network(NamedTuple):
    """Weights are int16, laid out as (pair of inputs, output, input within the pair)."""

    first: np.ndarray  # inputs: the patch row by row, then the hints
    middle: np.ndarray  # for each layer; inputs: the channels of the quad, and of those above, left, right and below
    last: np.ndarray  # inputs: the channels of the cell's quads; outputs: its pixels
    biases: np.ndarray  # int32 (layers, CHANNELS)


def _in_pairs(weights: np.ndarray) -> np.ndarray:
    *layers, inputs, outputs = weights.shape
    return np.ascontiguousarray(weights.reshape(*layers, inputs // 2, 2, outputs).swapaxes(-1, -2)).reshape(*layers, -1)


@functools.cache
def network(number: int) -> Network:
    with np.load(ARCHIVE) as arrays:
        first, middle, last, biases = (arrays[f"filter{number}_{name}"] for name in Network._fields)
    spread, biases = np.zeros((4, CHANNELS, CELL, CELL), np.int16), biases.copy()
    for quad, (y, x) in enumerate(((0, 0), (0, 2), (2, 0), (2, 2))):
        spread[quad, :, y : y + 2, x : x + 2] = last.reshape(CHANNELS, 2, 2)
    biases[-1, : CELL**2] = np.tile(biases[-1, :4].reshape(2, 2), (2, 2)).ravel()
    return Network(_in_pairs(first), _in_pairs(middle), _in_pairs(spread.reshape(-1, CELL**2)), biases)


def corrections(picture: Picture, number: int, wanted: np.ndarray) -> np.ndarray:
    """int16 (cells, 16), for the wanted cells in raster order."""
    weights, (rows, columns) = network(number), wanted.shape
    layers = len(weights.middle) + 1
    needed = np.zeros((rows + 2, columns + 2), np.uint8)
    needed[1:-1, 1:-1] = wanted * np.uint8(layers)
    flat, stride = needed.ravel(), columns + 2
    for _ in range(layers - 1):
        down = np.maximum(flat[: -2 * stride], flat[2 * stride :])
        across = np.maximum(flat[stride - 1 : -stride - 1], flat[stride + 1 : 1 - stride])
        around = np.maximum(down, across)
        np.maximum(flat[stride:-stride], around - (around > 0), out=flat[stride:-stride])
    out = np.empty((np.count_nonzero(wanted), CELL**2), np.int16)
    with borrow(_new_rings, (layers, columns)) as hidden:
        _run(picture, weights, needed, hidden, np.zeros(_HINT_ROW + 4 * ROW_LANES, np.int16), out)
    return out


def _new_rings(layers: int, columns: int) -> np.ndarray:
    """Their margins stay zero."""
    return np.zeros((layers, (_RING + 1) * (2 * columns + 2) * CHANNELS), np.int16)


# The channels are worked out one vector at a time, so that the sums of a cell fit into the registers of any CPU.
Sums = tuple[Vector, Vector, Vector, Vector]  # for each of a cell's quads
Places = tuple[int, int, int, int]  # an offset for each of them


@step
def _accumulate(sums: Sums, weights: np.ndarray, inputs: np.ndarray, places: Places, count: int) -> Sums:
    a, b, c, d = sums
    first, second, third, fourth = inputs[places[0] :], inputs[places[1] :], inputs[places[2] :], inputs[places[3] :]
    for at in range(0, count, 2):
        pairs = load(weights, at * CHANNELS)
        a, b = add_pair_products(a, pairs, first, at), add_pair_products(b, pairs, second, at)
        c, d = add_pair_products(c, pairs, third, at), add_pair_products(d, pairs, fourth, at)
    return a, b, c, d


@step
def _rectify(sums: Sums, shift: int, out: np.ndarray, places: Places) -> None:
    for quad in range(4):
        store_wide(out, places[quad], to_short(minimum(maximum(sums[quad] >> shift, 0), MAX_HIDDEN)))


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


@routine
def _load_inputs(picture: Picture, row: int, column: int, inputs: np.ndarray) -> None:
    """A cell's surroundings less its own first pixel, and its quads' hints."""
    work, codes, cells = picture.work, picture.codes, picture.cells
    left, shift, line = CELL * column - _MARGIN, bit_length(work.qstep), view(work.line)
    centre, factor = codes[CELL * (row * work.width + column)], (1 << INPUT_BITS + shift) // work.qstep
    for y in range(PATCH + 2):
        start = min(max(CELL * row - _MARGIN + y, 0), work.height - 1) * work.width
        if left >= 0 and left + PATCH + 2 <= work.width:
            values = load_wide(codes, start + left)
        else:
            for x in range(PATCH + 2):
                line[x] = codes[start + min(max(left + x, 0), work.width - 1)]
            values = load_wide(line, 0)
        values = (values - centre) * factor + (1 << shift - 1) >> shift
        store_wide(inputs, y * ROW_LANES, to_short(minimum(maximum(values, -MAX_INPUT), MAX_INPUT)))
    block, one = picture.blocks[cells[row, column]], 1 << INPUT_BITS
    x, y = CELL * column, CELL * row
    for quad in range(4):
        hints = inputs[_HINT_ROW + quad * ROW_LANES :]
        hints[0] = one * ((quad & 1 == 0) & (x == block.x) & (x > 0))
        hints[1] = one * ((quad & 1 == 1) & (x + CELL == block.x + block.width) & (x + CELL < work.width))
        hints[2] = one * ((quad < 2) & (y == block.y) & (y > 0))
        hints[3] = one * ((quad >= 2) & (y + CELL == block.y + block.height) & (y + CELL < work.height))
        hints[4], hints[5] = one * (block.kind != INTER), one * (block.layers != 0)
        hints[6], hints[7] = area_class(block) << INPUT_BITS - 3, one * ((block.kind == INTER) & (block.use == BOTH))


@routine
def _first_layer(
    picture: Picture, weights: Network, inputs: np.ndarray, out: np.ndarray, row: int, column: int
) -> None:
    _load_inputs(picture, row, column, inputs)
    corners, hints = (0, 2, 2 * ROW_LANES, 2 * ROW_LANES + 2), (0, ROW_LANES, 2 * ROW_LANES, 3 * ROW_LANES)
    for channel in range(0, CHANNELS, ROW_LANES):
        bias, own = load_wide(weights.biases[0], channel), weights.first[2 * channel :]
        sums = _accumulate((bias, bias, bias, bias), own[PATCH * PATCH * CHANNELS :], inputs[_HINT_ROW:], hints, HINTS)
        for y in range(PATCH):
            sums = _accumulate(sums, own[y * PATCH * CHANNELS :], inputs[y * ROW_LANES :], corners, PATCH)
        _rectify(sums, INPUT_BITS + WEIGHT_BITS - HIDDEN_BITS, out[channel:], _places(picture, 2 * row, 2 * column))


@routine
def _middle_layer(picture: Picture, weights: Network, hidden: np.ndarray, layer: int, row: int, column: int) -> None:
    for channel in range(0, CHANNELS, ROW_LANES):
        bias, own = load_wide(weights.biases[layer], channel), weights.middle[layer - 1][2 * channel :]
        sums = bias, bias, bias, bias
        for tap, (dy, dx) in enumerate(((0, 0), (-1, 0), (0, -1), (0, 1), (1, 0))):
            places = _places(picture, 2 * row + dy, 2 * column + dx)
            sums = _accumulate(sums, own[tap * CHANNELS * CHANNELS :], hidden[layer - 1], places, CHANNELS)
        _rectify(sums, WEIGHT_BITS, hidden[layer][channel:], _places(picture, 2 * row, 2 * column))


@step
def _last_layer(weights: Network, inputs: np.ndarray, places: Places) -> Vector:
    a, last, quad = load_wide(weights.biases[len(weights.biases) - 1], 0), weights.last, CHANNELS * ROW_LANES
    b = c = d = broadcast(0)
    for at in range(0, CHANNELS, 2):
        a = add_pair_products(a, load(last, at * ROW_LANES), inputs, places[0] + at)
        b = add_pair_products(b, load(last, at * ROW_LANES + quad), inputs, places[1] + at)
        c = add_pair_products(c, load(last, at * ROW_LANES + 2 * quad), inputs, places[2] + at)
        d = add_pair_products(d, load(last, at * ROW_LANES + 3 * quad), inputs, places[3] + at)
    limit = 2 << OUTPUT_BITS
    return to_short(minimum(maximum(a + b + c + d >> HIDDEN_BITS + WEIGHT_BITS - OUTPUT_BITS, -limit), limit))


@kernel
def _run(
    picture: Picture, weights: Network, needed: np.ndarray, hidden: np.ndarray, inputs: np.ndarray, out: np.ndarray
) -> None:
    """`needed` says how many layers each cell needs. Each layer works one row of cells behind the one before."""
    picture, weights, needed, hidden, inputs, out = view((picture, weights, needed, hidden, inputs, out))
    rows, columns, layers, count = picture.cells.shape[0], picture.cells.shape[1], len(hidden), 0
    for leading_row in range(rows + layers - 1):
        for layer in range(max(leading_row - rows + 1, 0), min(leading_row + 1, layers)):
            row = leading_row - layer
            for column in range(columns):
                if i64(needed[row + 1, column + 1]) > layer:
                    if layer:
                        _middle_layer(picture, weights, hidden, layer, row, column)
                    else:
                        _first_layer(picture, weights, inputs, hidden[0], row, column)
                    if layer == layers - 1:
                        store_wide(
                            out[count], 0, _last_layer(weights, hidden[layer], _places(picture, 2 * row, 2 * column))
                        )
                        count += 1
