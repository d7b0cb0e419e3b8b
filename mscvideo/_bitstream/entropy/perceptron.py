"""Perceptrons with two hidden layers, which give the logits of binary decisions and learn in batches, in integers.

Inputs, hidden units and logits are in units of 1/256, and weights in units of 1/4096. An *example* is a row with the
inputs and then the units of each layer. A *paired* matrix has each two rows interleaved, as SIMD multiplies them.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._jit import aligned
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    add_pair_products,
    bit_lengths,
    broadcast,
    even_lanes,
    interleave_high,
    interleave_low,
    load,
    load_row,
    load_wide,
    maximum,
    minimum,
    odd_lanes,
    store,
    store_row,
    store_wide,
    to_short,
    where,
    zero_rows,
    zeros,
)

LAYERS = 3
# A block of a product is computed together, and fits AVX2's registers. Each layer is a whole number of blocks wide.
_BLOCK_ROWS, _BLOCK_COLUMNS = 2, 32
_PIECES = _BLOCK_ROWS * _BLOCK_COLUMNS // ROW_LANES  # the vectors in a block
FINE_BITS = 12  # that a weight has below those that are multiplied
_MAX_WEIGHT = 32767 << FINE_BITS
_MAX_UNIT = 4095  # also of a gradient
_TRANSPOSE_PERIOD = 8  # batches
EXAMPLES, BATCHES = range(2)  # the columns of `Perceptrons.counts`


class Schedule(NamedTuple):
    """How perceptrons learn. The rate falls from `last_rate + extra_rate`; after `half_life` batches, half way."""

    batch: int  # examples
    last_rate: int
    extra_rate: int
    half_life: int


class Perceptrons(NamedTuple):
    """Perceptrons of one shape. The arrays from `weights` to `counts` have a row for each."""

    schedule: Schedule
    starts: np.ndarray  # where the inputs and each layer start in an example, and its length
    offsets: np.ndarray  # where each layer's matrix starts in the weights
    weights: np.ndarray  # int32, with FINE_BITS
    usual: np.ndarray  # the running size of each weight's gradient
    paired: np.ndarray  # the weights as they are multiplied
    transposed: np.ndarray  # the same, with each matrix transposed
    batch: np.ndarray  # the waiting examples, with errors in the place of their logits
    counts: np.ndarray
    inputs: np.ndarray  # [input, lane]: the caller fills it, and `evaluate` destroys it
    examples: np.ndarray  # one for each lane
    gradients: np.ndarray  # this and the rest are working space
    pairs: np.ndarray
    spare: np.ndarray
    block: np.ndarray


def new_perceptrons(widths: tuple[int, ...], priors: np.ndarray, schedule: Schedule) -> Perceptrons:
    """`widths` are those of the inputs and the layers. `priors` has a row of weights for each perceptron."""
    starts, offsets = np.cumsum([0, *widths]), np.cumsum([0, *np.multiply(widths[:-1], widths[1:])])
    count, batch_size = len(priors), schedule.batch * starts[-1]
    paired = aligned.empty(priors.shape, np.int16)
    for start, stop, width in zip(offsets[:-1], offsets[1:], widths[1:], strict=True):
        paired[:, start:stop] = priors[:, start:stop].reshape(count, -1, 2, width).swapaxes(2, 3).reshape(count, -1)
    return Perceptrons(
        schedule,
        starts,
        offsets,
        aligned.copy(priors.astype(np.int32) << FINE_BITS),
        aligned.zeros(priors.shape, np.int32),
        paired,
        aligned.zeros(priors.shape, np.int16),
        aligned.zeros((count, batch_size), np.int16),
        np.zeros((count, 2), np.int64),
        zero_rows(widths[0], np.int16),
        aligned.zeros((ROW_LANES * starts[-1],), np.int16),
        aligned.zeros((batch_size,), np.int16),
        aligned.zeros((batch_size,), np.int16),
        aligned.zeros((max(offsets[-1], ROW_LANES * widths[0]),), np.int16),
        zero_rows(_PIECES, np.int32),
    )


@step
def _multiply(
    block: np.ndarray, left: np.ndarray, strides: tuple[int, int, int], right: np.ndarray, depth: int
) -> None:
    """One block of a product. The strides are between the left's rows, its pairs, and the paired right's rows."""
    down, along, right_down = strides
    a = b = c = d = broadcast(0)
    for pair in range(depth >> 1):
        low, high, at = load(right, pair * right_down), load(right, pair * right_down + _BLOCK_COLUMNS), pair * along
        a, b = add_pair_products(a, low, left, at), add_pair_products(b, high, left, at)
        c, d = add_pair_products(c, low, left, at + down), add_pair_products(d, high, left, at + down)
    for piece, sums in enumerate((a, b, c, d)):
        store_row(block, piece, sums)


@step
def _place(piece: int, stride: int) -> int:
    """Where one of a block's vectors lies in a matrix, from the block's corner."""
    return (piece >> 1) * stride + (piece & 1) * ROW_LANES


@step
def _limited(value: Vector, limit: int) -> Vector:
    return minimum(maximum(value, -limit), limit)


@step
def _pair(source: np.ndarray, out: np.ndarray, rows: int, columns: int) -> None:
    for row in range(0, rows * columns, 2 * columns):
        for column in range(0, columns, _BLOCK_COLUMNS):
            upper, lower = load(source, row + column), load(source, row + columns + column)
            store(out, row + 2 * column, interleave_low(upper, lower))
            store(out, row + 2 * column + _BLOCK_COLUMNS, interleave_high(upper, lower))


@step
def _unzip(source: np.ndarray, out: np.ndarray, size: int) -> None:
    """Put the even items before the odd ones. Four times over, that transposes a matrix of sixteen columns."""
    for at in range(0, size >> 1, _BLOCK_COLUMNS):
        first, second = load(source, 2 * at), load(source, 2 * at + _BLOCK_COLUMNS)
        store(out, at, even_lanes(first, second))
        store(out, at + (size >> 1), odd_lanes(first, second))


@step
def _evaluate_two(nets: Perceptrons, which: int, lane: int, other: int) -> None:
    """The lanes may be the same."""
    starts, count, stride = nets.starts, nets.starts[1], nets.starts[LAYERS + 1]
    example, down = nets.examples[lane * stride :], (other - lane) * stride
    for i in range(0, count, _BLOCK_COLUMNS):
        store(example, i, load(nets.inputs, lane * count + i))
        store(example, down + i, load(nets.inputs, other * count + i))
    for layer in range(LAYERS):
        first, last, width = starts[layer], starts[layer + 1], starts[layer + 2] - starts[layer + 1]
        floor = 0 if layer + 1 < LAYERS else -_MAX_UNIT
        for column in range(0, width, _BLOCK_COLUMNS):
            weights = nets.paired[which][nets.offsets[layer] + 2 * column :]
            _multiply(nets.block, example[first:], (down, 2, 2 * width), weights, last - first)
            for piece in range(_PIECES):
                units = minimum(maximum(load_row(nets.block, piece) + 2048 >> 12, floor), _MAX_UNIT)
                store_wide(example, last + column + _place(piece, down), to_short(units))


@routine
def evaluate(nets: Perceptrons, which: int, lanes: int) -> None:
    """Make the example of each lane whose bit is set."""
    for _ in range(2):
        _unzip(nets.inputs, nets.spare, ROW_LANES * nets.starts[1])
        _unzip(nets.spare, nets.inputs, ROW_LANES * nets.starts[1])
    while lanes:
        others = lanes & lanes - 1
        _evaluate_two(nets, which, lowest_bit(lanes), lowest_bit(others if others else lanes))
        lanes = others & others - 1


@step
def logits(nets: Perceptrons, lane: int) -> np.ndarray:
    return nets.examples[lane * nets.starts[LAYERS + 1] + nets.starts[LAYERS] :]


@step
def open_example(nets: Perceptrons, which: int, lane: int) -> np.ndarray:
    """Copy a lane's example to the end of the batch. Returns its errors, all 0, to be set in units of 1/1024."""
    first, stride = nets.starts[LAYERS], nets.starts[LAYERS + 1]
    example = nets.batch[which][nets.counts[which, EXAMPLES] * stride :]
    for i in range(0, first, _BLOCK_COLUMNS):
        store(example, i, load(nets.examples, lane * stride + i))
    for i in range(first, stride, _BLOCK_COLUMNS):
        store(example, i, zeros(example))
    return example[first:]


@step
def add_example(nets: Perceptrons, which: int) -> None:
    """Keep the example that was opened last. A full batch is learnt from."""
    nets.counts[which, EXAMPLES] += 1
    if nets.counts[which, EXAMPLES] == nets.schedule.batch:
        _learn(nets, which)


@step
def _transpose(nets: Perceptrons, which: int, layer: int) -> None:
    rows, columns = nets.starts[layer + 1] - nets.starts[layer], nets.starts[layer + 2] - nets.starts[layer + 1]
    weights, out = nets.weights[which][nets.offsets[layer] :], nets.transposed[which][nets.offsets[layer] :]
    for row in range(rows):
        for column in range(columns):
            out[(column & -2) * rows + 2 * row + (column & 1)] = weights[row * columns + column] >> FINE_BITS


@step
def _propagate(nets: Perceptrons, which: int, layer: int) -> None:
    """From the gradients at a layer's outputs, find those at its inputs."""
    starts, gradients, stride = nets.starts, nets.gradients, nets.starts[LAYERS + 1]
    first, last, width = starts[layer], starts[layer + 1], starts[layer + 1] - starts[layer]
    for row in range(0, nets.schedule.batch * stride, _BLOCK_ROWS * stride):
        for column in range(0, width, _BLOCK_COLUMNS):
            weights = nets.transposed[which][nets.offsets[layer] + 2 * column :]
            _multiply(nets.block, gradients[row + last :], (stride, 2, 2 * width), weights, starts[layer + 2] - last)
            for piece in range(_PIECES):
                at = row + first + column + _place(piece, stride)
                gradient = _limited(load_row(nets.block, piece) + 2048 >> 12, _MAX_UNIT)
                units = load_wide(nets.batch[which], at)
                store_wide(gradients, at, to_short(where((units > 0) & (units < _MAX_UNIT), gradient, 0)))


@step
def _descend(nets: Perceptrons, which: int, at: int, gradient: Vector, rate: int) -> None:
    """Move sixteen weights along their gradient, divided by a power of two near its usual size."""
    size, usual = absolute(gradient), load_wide(nets.usual[which], at)
    usual = maximum(usual + (size - usual >> 8), size >> 1)
    shift = bit_lengths(usual + 8192 >> 10)
    weights = load_wide(nets.weights[which], at) + ((2 * gradient >> shift) + 1 >> 1) * rate
    weights = _limited(weights, _MAX_WEIGHT)
    store_wide(nets.usual[which], at, usual)
    store_wide(nets.weights[which], at, weights)
    store_wide(nets.spare, at, to_short(weights >> FINE_BITS))


@routine
def _learn(nets: Perceptrons, which: int) -> None:
    """One step of gradient descent on a full batch."""
    (count, last_rate, extra_rate, half_life), batches = nets.schedule, nets.counts[which, BATCHES]
    rate = i64(last_rate + extra_rate * half_life // (batches + half_life))
    starts, batch, gradients, stride = nets.starts, nets.batch[which], nets.gradients, nets.starts[LAYERS + 1]
    for row in range(0, count * stride, stride):
        for at in range(row + starts[LAYERS], row + stride, _BLOCK_COLUMNS):
            store(gradients, at, load(batch, at))
    for layer in range(LAYERS - 1, 0, -1):
        if batches % _TRANSPOSE_PERIOD == 0:
            _transpose(nets, which, layer)
        _propagate(nets, which, layer)

    # The sums over the examples need both matrices paired. The batch is free once it has been paired.
    _pair(batch, nets.pairs, count, stride)
    _pair(gradients, batch, count, stride)
    for layer in range(LAYERS):
        first, last, offset = starts[layer], starts[layer + 1], nets.offsets[layer]
        width = starts[layer + 2] - last
        for row in range(0, last - first, _BLOCK_ROWS):
            for column in range(0, width, _BLOCK_COLUMNS):
                inputs, outputs = nets.pairs[2 * (first + row) :], batch[2 * (last + column) :]
                _multiply(nets.block, inputs, (2, 2 * stride, 2 * stride), outputs, count)
                for piece in range(_PIECES):
                    at = offset + row * width + column + _place(piece, width)
                    _descend(nets, which, at, load_row(nets.block, piece), rate)
        _pair(nets.spare[offset:], nets.paired[which][offset:], last - first, width)
    nets.counts[which, EXAMPLES], nets.counts[which, BATCHES] = 0, batches + 1
