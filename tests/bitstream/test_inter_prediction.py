"""The prediction's kernels against their formulas."""

import numpy as np
import pytest

from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.filters import edge_filter
from mscvideo._bitstream.filters.antialias import antialias
from mscvideo._bitstream.motion import compensation, motion_field, skip, weighted_prediction
from mscvideo._bitstream.priors.version1 import MOTION_MODEL
from mscvideo._encoder.motion import search
from mscvideo._encoder.segmentation.label_images import to_cracks

MAX_CODE = 1 << 22
SHAPES = pytest.mark.parametrize("shape", [(1, 1), (8, 8), (21, 35), (70, 67)])
NO_HISTORY = motion_field.TemporalPredictor(np.zeros((0, 0, motion_field.COLUMNS), np.int32), (-1, -1), (-1, 1))


def noise(seed, *shape):
    return np.random.default_rng(seed).integers(0, MAX_CODE, shape).astype(np.int32)


def plain_move(planes, dx, dy):
    y, x = np.indices(planes.shape[1:])
    total = 8
    for down, down_weight in ((0, 4 - dy % 4), (1, dy % 4)):
        for across, weight in ((0, 4 - dx % 4), (1, dx % 4)):
            rows, columns = (y + dy // 4 + down).clip(0, y.max()), (x + dx // 4 + across).clip(0, x.max())
            total = total + down_weight * weight * planes[:, rows, columns]
    return total >> 4


@SHAPES
def test_motion_compensation(shape):
    frames, rng = noise(0, 2, 2, *shape), np.random.default_rng(1)
    field = rng.integers(-50, 50, (*compensation.field_shape(*shape), motion_field.COLUMNS)).astype(np.int32)
    field[..., compensation.USE] = rng.integers(1, 4, field.shape[:2])
    x0, y0, x1, y1, use = np.moveaxis(field.repeat(8, 0).repeat(8, 1)[: shape[0], : shape[1], :5], 2, 0)
    share = np.array([0, 0, 16, 5])[use]
    expected = (16 - share) * plain_move(frames[0], x0, y0) + share * plain_move(frames[1], x1, y1) + 8 >> 4
    assert np.array_equal(compensation.predict(compensation.reference_pair(list(frames), 5), field), expected)


@SHAPES
def test_weighted_prediction(shape):
    plane, weights = noise(0, *shape), np.random.default_rng(1).integers(-9, 9, weighted_prediction.KNOTS)
    knots = (weights[0] + np.append(0, weights[1:].cumsum().cumsum())) * weighted_prediction.weight_step(9000)
    expected = (
        plane + np.interp(plane, np.arange(weighted_prediction.KNOTS) << weighted_prediction.KNOT_BITS, knots)
    ).clip(0, MAX_CODE)
    weighted_prediction.apply(plane, weights, 9000, MAX_CODE)
    assert abs(plane - expected).max() <= 1.01


@pytest.mark.parametrize(("low", "high"), [(-9, 9), (-512, 513), (512, 513), (-512, -511)])
def test_edge_filter(low, high):
    plane = noise(0, 23, 30) if high < 10 else noise(0, 23, 30) // (MAX_CODE // 2) * MAX_CODE
    taps = np.random.default_rng(1).integers(low, high, (edge_filter.DIRECTIONS, edge_filter.TAPS))
    cells, before, expected = edge_filter.find_cells(plane, 5000), plane.ravel().astype(int), plane.copy()
    assert len(cells) == 3 * 5
    for first, direction, symmetry in cells:
        y, x = edge_filter._PLACES.T
        reach = [30 * y + x, 30 * y - x, 30 * x + y, 30 * x - y][symmetry]
        for at in first + np.add.outer(30 * np.arange(4), np.arange(4)).ravel():
            change = taps[direction] @ (before[at + reach] + before[at - reach] - 2 * before[at]) + 32 >> 6
            expected.flat[at] = np.clip(before[at] + change, 0, MAX_CODE)
    edge_filter.apply(plane, cells, taps, MAX_CODE)
    assert np.array_equal(plane, expected)


def test_antialiasing_changes_only_pixels_beside_a_boundary():
    y, x = np.indices((20, 24))
    labels = (3 * y + x > 40).astype(np.int32)
    codes = 1000 + 9000 * labels[None]
    soft = antialias(codes.copy(), to_cracks(labels))
    assert np.count_nonzero(soft != codes) > 20
    assert (soft == codes)[0, abs(3 * y + x - 40.5) > 6].all()
    assert (soft.min(), soft.max()) == (1000, 10000)


@pytest.mark.parametrize("backend", ["context", "zstd"])
def test_the_search_finds_a_shift_and_its_field_comes_back(backend):
    y, x = np.indices((72, 100))
    first = ((np.sin(x / 7) * np.cos(y / 9) + 1) * 1e6).astype(np.int32)[None]
    wanted, pair = (
        plain_move(first, 9, -6).astype(np.int32),
        compensation.reference_pair([first, noise(0, 1, 72, 100)], 8),
    )
    found, read = (motion_field.new_quadtree((9, 13), NO_HISTORY, True) for _ in range(2))
    search.search(pair, found, wanted, np.zeros((72, 100), bool), 1e6, 0.1)
    assert np.array_equal(compensation.predict(pair, found.field), wanted)

    tiles, tiles_read = noise(1, 5, 7).astype(np.uint8) % 3, np.zeros((5, 7), np.uint8)
    coder = streams.writer(MOTION_MODEL, backend, {}, wanted.size)
    skip.code(coder, tiles.copy(), 2)
    motion_field.code(coder, found, first, 4000)
    coder = streams.reader(streams.finish(coder, MOTION_MODEL, backend, {}), MOTION_MODEL, backend, {}, 9999)
    skip.code(coder, tiles_read, 2)
    motion_field.code(coder, read, first, 4000)
    assert np.array_equal(tiles_read, tiles)
    assert np.array_equal(compensation.predict(pair, read.field), wanted)
