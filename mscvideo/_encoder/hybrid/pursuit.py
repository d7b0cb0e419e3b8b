"""Chooses the levels of the shaped layers by matching pursuit.

Their functions, the atoms, are not orthogonal. Each round changes the one level that lowers the cost most, and updates
all correlations by the atoms' overlaps. The plain layer's low frequencies take part, so that the shaped layers do not
spend bits on what those code better. A product of two cosines is a sum of two, so one transform of the product of two
shapes gives the overlaps of all their atoms.
"""

import math

import numpy as np

from mscvideo._bitstream.hybrid.state import (
    FREQUENCIES,
    LAYERS,
    ORIGIN,
    PLAIN,
    SHAPED_FREQUENCIES,
    STRIDE,
    Block,
    Picture,
)
from mscvideo._bitstream.hybrid.transform import COSINES, MAX_LEVEL, scan_of
from mscvideo._encoder.hybrid.quantising import BAND, transform_across, transform_down
from mscvideo._encoder.hybrid.state import ATOM_LANES, Search, float_zeros
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import f32, i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    bit_lengths,
    broadcast,
    largest,
    load,
    load_wide,
    maximum,
    minimum,
    store,
    store_wide,
    to_float,
    to_int,
    where,
)

_SUMS = 2 * SHAPED_FREQUENCIES - 1  # the frequencies that two atoms' add up to
_ZERO = 2 * ATOM_LANES  # a row of overlaps is symmetric about this column
_NORMS = np.array([1] + [math.sqrt(2)] * 15, np.float32)  # of the cosines, by frequency
_MAX_ROUNDS, _KEPT_ROWS = 24, 16
_PLACES = np.arange(ATOM_LANES**2, dtype=np.int32)
_LAST_PLACE, _PLACE_BITS = ATOM_LANES**2 - 1, 6
_GAIN_STEPS, _MAX_GAIN = 16, 1 << 24  # gains are compared as integers, in steps to a bit, above their atom's place
_MAX_SIZE = 1 << 15  # of a level, so that its square fits
_LEAST_ENERGY = 0.01  # of an atom whose shape is all but zero where its cosine is not
# A rough rate: for a level, for each step of its frequency, for each half octave of its magnitude, and for a new layer
_LEVEL_BITS, _FREQUENCY_BITS, _MAGNITUDE_BITS, _LAYER_BITS = 5, 0.8, 0.8, 2


@step
def _scale(picture: Picture, block: Block, layer: int) -> float:
    return 1 / math.sqrt(block.width * block.height) if layer == PLAIN else 1 / view(picture.work.norms)[layer]


@step
def _rows_folded(block: Block) -> int:
    """Low frequencies hardly change from row to row, so a tall block's rows are summed in groups of this many."""
    return block.height // _KEPT_ROWS if block.height % _KEPT_ROWS == 0 else 1


@routine
def _transform_product(search: Search, block: Block, frequencies: int) -> None:
    for v in range(0, frequencies, BAND):
        transform_down(
            search, view(search.memory.product), block.width, block.height // _rows_folded(block), COSINES, v
        )
        transform_across(search, block.width, COSINES, v, 0)


@routine
def _correlate(picture: Picture, search: Search, block: Block, layer: int) -> None:
    memory, shape, folded = search.memory, view(picture.work.shapes)[min(layer, PLAIN - 1)], _rows_folded(block)
    for row in range(block.height // folded):
        for x in range(0, block.width, ROW_LANES):
            sums = float_zeros()
            for y in range(row * folded, (row + 1) * folded):
                error = load_wide(view(memory.error), y * STRIDE + x)
                sums += error if layer == PLAIN else error * to_float(load_wide(shape, ORIGIN + y * STRIDE + x))
            store_wide(view(memory.product), row * STRIDE + x, sums)
    _transform_product(search, block, SHAPED_FREQUENCIES)
    for v in range(SHAPED_FREQUENCIES):
        found = load(view(memory.coefficients), v * FREQUENCIES) * f32(_scale(picture, block, layer))
        store(view(memory.correlations)[layer, v], 0, found)


@routine
def _find_overlaps(picture: Picture, search: Search, block: Block, layer: int, other: int) -> None:
    """`layer` is shaped, and `other` is the same or a later one."""
    memory, shapes, norms, folded = search.memory, view(picture.work.shapes), view(_NORMS), _rows_folded(block)
    table, found = view(memory.overlaps)[layer, other], view(memory.coefficients)
    for row in range(block.height // folded):
        for x in range(0, block.width, ROW_LANES):
            sums = broadcast(0)
            for y in range(row * folded, (row + 1) * folded):
                weights = load_wide(shapes[layer], ORIGIN + y * STRIDE + x)
                sums += weights if other == PLAIN else weights * load_wide(shapes[other], ORIGIN + y * STRIDE + x)
            store_wide(view(memory.product), row * STRIDE + x, to_float(sums))
    _transform_product(search, block, _SUMS)
    scale = _scale(picture, block, layer) * _scale(picture, block, other) / 4
    for v in range(_SUMS):
        row = load_wide(found, v * FREQUENCIES) * f32(scale / norms[v] / norms[1])
        store_wide(table[v], _ZERO, row)
        table[v, _ZERO] *= norms[1]
        for u in range(1, SHAPED_FREQUENCIES):
            table[v, _ZERO - u] = table[v, _ZERO + u]


@step
def _subtract(search: Search, layer: int, v: int, u: int, change: int, other: int) -> None:
    """Take an atom out of one layer's correlations."""
    table, norms = view(search.memory.overlaps)[min(layer, other), max(layer, other)], view(_NORMS)
    correlations = view(search.memory.correlations)[other]
    if layer == PLAIN and other == PLAIN:
        correlations[v, u] -= change
        return
    weights = load(norms, 0) * f32(change * norms[u] * norms[v])
    for row in range(SHAPED_FREQUENCIES):
        low, high = table[abs(v - row)], table[v + row]
        overlap = load(low, _ZERO - u) + load(low, _ZERO + u) + load(high, _ZERO - u) + load(high, _ZERO + u)
        store(correlations[row], 0, load(correlations[row], 0) - overlap * weights * norms[row])


@step
def _bits(levels: Vector, first_bits: Vector) -> Vector:
    sizes = minimum(absolute(levels), _MAX_SIZE)
    return where(levels != 0, first_bits + to_float(bit_lengths(sizes * sizes) - 1) * _MAGNITUDE_BITS, 0)


@step
def _clip(values: Vector, limit: int) -> Vector:
    """NaN becomes the lower limit."""
    return where(values > limit, limit, where(values > -limit, values, -limit))


@step
def _extent(block: Block) -> tuple[int, int]:
    return min(block.height, SHAPED_FREQUENCIES), min(block.width, SHAPED_FREQUENCIES)


@step
def _strongest(search: Search, block: Block, layer: int) -> float:
    """The error, in bits, that a layer's best atom would remove if its energy were 1."""
    correlations, (rows, columns), most = view(search.memory.correlations)[layer], _extent(block), f32(0)
    for v in range(rows):
        for u in range(columns):
            most = max(most, abs(correlations[v, u]))
    return most * most * search.memory.step_bits


@routine
def _prepare(picture: Picture, search: Search, block: Block, layer: int) -> None:
    """Find the energies of a layer's atoms, and set their levels to 0."""
    memory, norms = search.memory, view(_NORMS)
    table, energies = view(memory.overlaps)[layer, layer], view(memory.energies)[layer]
    if layer != PLAIN:
        _find_overlaps(picture, search, block, layer, layer)
    rows, columns = _extent(block)
    for v in range(rows):
        for u in range(columns):
            own = table[0, _ZERO] + table[0, _ZERO + 2 * u] + table[2 * v, _ZERO] + table[2 * v, _ZERO + 2 * u]
            energies[v, u] = 1 if layer == PLAIN else max(own * (norms[u] * norms[v]) ** 2, _LEAST_ENERGY)
            view(memory.inverse_energies)[layer, v, u], view(memory.atoms)[layer, v, u] = 1 / energies[v, u], 0


@step
def _best_change(search: Search, block: Block, layer: int) -> tuple[float, int, int, int]:
    """(gain, v, u, change) of the layer's best atom. A vector holds two rows of atoms."""
    memory, (rows, columns), best = search.memory, _extent(block), broadcast(0)
    for at in range(0, rows * ATOM_LANES, ROW_LANES):
        correlation, energy = (
            load_wide(view(memory.correlations)[layer], at),
            load_wide(view(memory.energies)[layer], at),
        )
        level, place = load_wide(view(memory.atoms)[layer], at), load_wide(view(_PLACES), at)
        inside = (place & ATOM_LANES - 1 < columns) & (place < rows * ATOM_LANES)
        steps = correlation * load_wide(view(memory.inverse_energies)[layer], at)
        change = to_int(_clip(steps + where(steps < 0, float_zeros() - 0.5, 0.5), MAX_LEVEL))
        change = minimum(maximum(level + change, -MAX_LEVEL), MAX_LEVEL) - level
        change = where((change == 0) & (absolute(level) == 1), 0 - level, change)
        first_bits = to_float((place >> 3) + (place & ATOM_LANES - 1)) * _FREQUENCY_BITS + _LEVEL_BITS
        gain = to_float(change) * (2 * correlation - to_float(change) * energy) * memory.step_bits
        gain += _bits(level, first_bits) - _bits(level + change, first_bits)
        store_wide(view(memory.changes), at, change)
        best = maximum(
            best, where(inside, to_int(_clip(gain * _GAIN_STEPS, _MAX_GAIN)) << _PLACE_BITS | _LAST_PLACE - place, 0)
        )
    found = largest(best)
    place = _LAST_PLACE - (found & _LAST_PLACE)
    return (
        (found >> _PLACE_BITS) / _GAIN_STEPS,
        place // ATOM_LANES,
        place % ATOM_LANES,
        i64(view(memory.changes)[place]),
    )


@routine
def _hand_over(picture: Picture, search: Search, block: Block, layer: int) -> bool:
    """Put a layer's levels into scan order. Returns whether it has any."""
    scan, levels, count = scan_of(block, layer), view(picture.work.levels)[layer], 0
    for index in range(len(scan)):
        v, u = scan[index] // FREQUENCIES, scan[index] % FREQUENCIES
        levels[index] = view(search.memory.atoms)[layer, v, u] if v < block.height and u < block.width else 0
        count = index + 1 if levels[index] else count
    view(picture.work.counts)[layer] = count
    return count > 0


@routine
def pursue(picture: Picture, search: Search, block: Block, allowed: int) -> int:
    """Choose levels for `error` among the allowed layers, whose shapes must be made. Returns those that got any."""
    for layer in range(PLAIN):
        if allowed >> layer & 1:
            _correlate(picture, search, block, layer)
            allowed ^= (_strongest(search, block, layer) < search.memory.effort.least_atom_bits) << layer
    if not allowed:
        return 0
    allowed |= 1 << PLAIN
    _correlate(picture, search, block, PLAIN)
    for layer in range(LAYERS):
        if allowed >> layer & 1:
            _prepare(picture, search, block, layer)
    used = 0
    for _ in range(_MAX_ROUNDS):
        best, layer, v, u, change = 0.0, 0, 0, 0, 0
        for tried in range(LAYERS):
            if allowed >> tried & 1:
                found = _best_change(search, block, tried)
                gain = found[0] - (0 if used >> tried & 1 else _LAYER_BITS)
                if gain > best:
                    best, layer, v, u, change = gain, tried, found[1], found[2], found[3]
        if best <= 0:
            break
        view(search.memory.atoms)[layer, v, u] += change
        for other in range(LAYERS):
            if allowed >> other & 1:
                if other != layer and not used & (1 << layer | 1 << other):
                    _find_overlaps(picture, search, block, min(layer, other), max(layer, other))
                _subtract(search, layer, v, u, change, other)
        used |= 1 << layer
    layers = 0
    for layer in range(PLAIN):
        if used >> layer & 1 and _hand_over(picture, search, block, layer):
            layers |= 1 << layer
    return layers
