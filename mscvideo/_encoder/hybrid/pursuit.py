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
from mscvideo._jit.scalars import bit_length, f32, i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, broadcast, load, load_wide, store, store_wide, to_bits, to_float

_SUMS = 2 * SHAPED_FREQUENCIES - 1  # the frequencies that two atoms' add up to
_ZERO = 2 * ATOM_LANES  # a row of overlaps is symmetric about this column
_NORMS = np.array([1] + [math.sqrt(2)] * 15, np.float32)  # of the cosines, by frequency
_MAX_ROUNDS, _KEPT_ROWS = 24, 16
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
def _bits(level: int, frequency: int) -> float:
    return (
        _LEVEL_BITS + _FREQUENCY_BITS * frequency + _MAGNITUDE_BITS * (bit_length(level * level) - 1) if level else 0.0
    )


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
            view(memory.atoms)[layer, v, u] = 0


@routine
def _best_change(search: Search, block: Block, layer: int) -> tuple[float, int, int, int]:
    """(gain, v, u, change) of the layer's best atom."""
    memory, (rows, columns), best = search.memory, _extent(block), (0.0, 0, 0, 0)
    correlations, energies, atoms = (
        view(memory.correlations)[layer],
        view(memory.energies)[layer],
        view(memory.atoms)[layer],
    )
    least = f32(_LEVEL_BITS / memory.step_bits)
    for v in range(rows):
        row = load(correlations[v], 0)
        worth = to_bits((row * row > load(energies[v], 0) * least) | (load(atoms[v], 0) != 0)) & (1 << columns) - 1
        while worth:
            u, worth = lowest_bit(worth), worth & worth - 1
            correlation, energy, level = correlations[v, u], energies[v, u], i64(atoms[v, u])
            wanted = i64(math.floor(min(max(level + correlation / energy + 0.5, -MAX_LEVEL), MAX_LEVEL)))
            change = -level if wanted == level and abs(level) == 1 else wanted - level
            gain = change * (2 * correlation - change * energy) * memory.step_bits
            gain += _bits(level, u + v) - _bits(level + change, u + v)
            if gain > best[0]:
                best = gain, v, u, change
    return best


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
