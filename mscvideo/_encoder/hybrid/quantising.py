"""The forward transform, and rate-distortion optimised quantisation of the plain layer."""

import math

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.residual import code_last, code_level, note_level, start_level, start_levels
from mscvideo._bitstream.hybrid.state import CELL, FREQUENCIES, ORIGIN, PLAIN, STRIDE, TREE, Block, Picture, side_class
from mscvideo._bitstream.hybrid.transform import MAX_LEVEL, scan_of
from mscvideo._encoder.hybrid.effort import NEVER
from mscvideo._encoder.hybrid.state import Search, float_zeros, source_offset, take_bits
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, f32, i64, u32
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    broadcast,
    first_lanes,
    load_wide,
    store_wide,
    to_float,
    to_int,
    total,
    where,
)

BAND = 4  # vertical frequencies that are transformed together
_ROUNDING = 0.6  # a magnitude's fraction is tried rounded up from 1 less this
# The rough rate, in bits, and the least magnitude that it counts as a level
_ZERO_BITS, _LEVEL_BITS, _SLACK_BITS, _LEAST_LEVEL = 0.1, 5, 4, 0.55
_FIRST_LEVEL_BITS, _NEIGHBOUR_BITS = 4.5, 1  # what a level of 1 costs right after another, and what it saves the next


@routine
def load_error(picture: Picture, search: Search, block: Block, plane: np.ndarray) -> None:
    """Fill `error` with what a scratch plane misses, in quantiser steps."""
    target, error = view(search.memory.target)[source_offset(block) :], view(search.memory.error)
    scale = f32(1 / picture.work.qstep)
    for y in range(block.height):
        for at in range(y * STRIDE, y * STRIDE + block.width, ROW_LANES):
            store_wide(error, at, to_float(load_wide(target, at) - load_wide(plane, ORIGIN + at)) * scale)


@routine
def transform_down(search: Search, plane: np.ndarray, width: int, height: int, basis: int, v: int) -> None:
    """The first pass, for a band of frequencies from `v` on. All functions have a mean square of 1."""
    between, down = view(search.memory.rows), search.bases[basis, height // CELL]
    for x in range(0, width, ROW_LANES):
        a = b = c = d = float_zeros()
        for y in range(height):
            values = load_wide(plane, y * STRIDE + x)
            a, b = a + values * down[v, y], b + values * down[v + 1, y]
            c, d = c + values * down[v + 2, y], d + values * down[v + 3, y]
        for row, sums in enumerate((a, b, c, d)):
            store_wide(between, row * TREE + x, sums)


@routine
def transform_across(search: Search, width: int, basis: int, v: int, u: int) -> None:
    """The second pass, which gives that band one vector of `coefficients` in each row."""
    between, across = view(search.memory.rows), search.transposed_bases[basis, width // CELL]
    a = b = c = d = float_zeros()
    for x in range(width):
        values = load_wide(across[x], u)
        a, b = a + values * between[x], b + values * between[TREE + x]
        c, d = c + values * between[2 * TREE + x], d + values * between[3 * TREE + x]
    for row, sums in enumerate((a, b, c, d)):
        store_wide(view(search.memory.coefficients), (v + row) * FREQUENCIES + u, sums)


@step
def _count_above(search: Search, v: int, u: int, lanes: Vector, least: float) -> int:
    """Of a band's coefficients in the given lanes."""
    count = broadcast(0)
    for row in range(v, v + BAND):
        values = load_wide(view(search.memory.coefficients), row * FREQUENCIES + u)
        count += broadcast(to_int(values * f32(1 / least)) != 0)
    return total(where(lanes, count, 0))


@routine
def _transform_error(search: Search, block: Block) -> int:
    """Fill `coefficients` up to where the spectrum has died away, and the rest with zeros.

    Returns how many are large enough for a level.
    """
    memory, width, count, alive = search.memory, block.width, 0, True
    least = _LEAST_LEVEL * math.sqrt(width * block.height)
    for v in range(0, min(CELL << side_class(block.height), FREQUENCIES), BAND):
        alive &= v < block.height
        if alive:
            transform_down(search, view(memory.error), width, block.height, block.basis >> 1, v)
        wanted, found = alive, 0
        for u in range(0, min(width, FREQUENCIES), ROW_LANES):
            if wanted:
                transform_across(search, width, block.basis & 1, v, u)
                own = _count_above(search, v, u, first_lanes(width - u), least)
                wanted, found = own > _count_above(search, v, u, first_lanes(ROW_LANES // 2), least), found + own
            else:
                for row in range(v, v + BAND):
                    store_wide(view(memory.coefficients), row * FREQUENCIES + u, float_zeros())
        count, alive = count + found, found > 0
    return count


@routine
def _worthwhile_length(search: Search, block: Block, large: int, limit: float) -> int:
    """How many coefficients of the scan are worth coding by a rough rate; 0 if the layer cannot get below `limit`."""
    coefficients, scan = view(search.memory.coefficients), scan_of(block, PLAIN)
    root_area = math.sqrt(block.width * block.height)
    end, gained, most, least = 0, 0.0, 0.0, f32(_LEAST_LEVEL * root_area)
    for index in range(len(scan) if large else 0):
        position = u32(scan[index])
        if position % FREQUENCIES >= block.width:
            coefficients[position] = 0
        elif abs(coefficients[position]) > least:
            size, large = abs(coefficients[position]) / root_area, large - 1
            gained += (2 * size - 1 if size < 1 else size * size) * search.memory.step_bits - _LEVEL_BITS
            most = max(most, gained - _ZERO_BITS * index)
            end = index + 1 if gained - _ZERO_BITS * index > most - _SLACK_BITS else end
            if not large:
                break
    return end if -most - _SLACK_BITS < limit else 0


@step
def _error_change(search: Search, level: int, value: float) -> float:
    """In bits, if a coefficient gets this level in place of 0."""
    return level * (level - 2 * value) * search.memory.step_bits


@step
def _best_nonzero(coder: Coder, search: Search, value: float) -> tuple[int, float]:
    """The best level but 0 for the open symbol, and what it changes the cost by. Level 0 if none is near."""
    size, sign = abs(value), 1 if value > 0 else -1
    level, cost, nearest = 0, NEVER, i64(min(size + _ROUNDING, MAX_LEVEL))
    for tried in range(nearest, max(nearest - 1 - (nearest > size), 0), -1):
        code_level(coder, sign * tried)
        change = take_bits(coder) + _error_change(search, tried, size)
        if change < cost:
            level, cost = sign * tried, change
    return level, cost


@routine
def _quantise_roughly(picture: Picture, search: Search, block: Block, end: int, limit: float) -> float:
    """As `quantise`, by a rate that goes with each level's size and with the run of zeros before it."""
    coefficients, levels = view(search.memory.coefficients), view(picture.work.levels)[PLAIN]
    scan, scale = scan_of(block, PLAIN), 1 / math.sqrt(block.width * block.height)
    cost, best, count, distance, spent, bits = 0.0, limit, 0, 0, 0.0, NEVER
    for index in range(end):
        value, levels[index], distance = coefficients[scan[index]] * scale, 0, distance + 1
        if abs(value) > _LEAST_LEVEL:
            size = i64(min(abs(value) + 1 - _LEAST_LEVEL, MAX_LEVEL))
            rate = _FIRST_LEVEL_BITS + bit_length(size * size >> 1) + bit_length(distance * distance >> 1) / 2
            change = rate + _error_change(search, size, abs(value))
            if change < _NEIGHBOUR_BITS:
                levels[index], cost, spent, distance = size if value > 0 else -size, cost + change, spent + rate, 0
                if cost < best:
                    best, count, bits = cost, index + 1, spent
    view(picture.work.counts)[PLAIN] = count
    return bits


@routine
def quantise(coder: Coder, picture: Picture, search: Search, block: Block, limit: float) -> float:
    """Choose the plain layer's levels for `error`, and return their bits.

    Levels are chosen one at a time by their real bits, and the layer ends where its cost is least. Unless that changes
    the cost by less than `limit`, the result is NEVER.
    """
    work, memory, scan = picture.work, search.memory, scan_of(block, PLAIN)
    end = _worthwhile_length(search, block, _transform_error(search, block), limit)
    if not end:
        return NEVER
    if memory.effort.rough_rate:
        return _quantise_roughly(picture, search, block, end, limit)
    coefficients, levels = view(memory.coefficients), view(work.levels)[PLAIN]
    start_levels(picture, block, PLAIN)
    scale, cost, best, count, last_level, seen, run = 1 / math.sqrt(block.width * block.height), 0.0, limit, 0, 0, 0, 0
    error_change, bits = 0.0, NEVER
    for index in range(end):
        start_level(coder, picture, block, PLAIN, scan[index], seen, run)
        code_level(coder, 0)
        zero = take_bits(coder)
        value = coefficients[scan[index]] * scale
        level, nonzero = _best_nonzero(coder, search, value)
        if level:
            code_last(coder, True)
            ended = cost + nonzero + take_bits(coder)
            if ended < best:
                best, count, last_level = ended, index + 1, level
                bits = ended - error_change - _error_change(search, level, value)
            code_last(coder, False)
            nonzero += take_bits(coder)
        levels[index], cost = level if nonzero < zero else 0, cost + min(nonzero, zero)
        error_change += _error_change(search, levels[index], value)
        seen, run = seen + (levels[index] != 0), 0 if levels[index] else run + 1
        note_level(picture, scan[index], levels[index])
    for index in range(end):
        note_level(picture, scan[index], 0)
    levels[max(count - 1, 0)], view(work.counts)[PLAIN] = last_level, count
    return bits
