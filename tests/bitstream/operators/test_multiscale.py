import numpy as np
import pytest

from mscvideo._bitstream.contours import cracks
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.operators.multiscale import grids, mask_data
from mscvideo._bitstream.operators.multiscale.data import Picture
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._encoder.presets import Cycles
from mscvideo._encoder.segmentation.label_images import to_cracks
from mscvideo._encoder.tonal.bases import segment_writer
from mscvideo._encoder.tonal.optimisation import Solution, optimise

MAX_CODE = 1 << 22
CYCLES = Cycles([5, 4, 3, 3, 2, 2, 1, 1], [1, 0, 0])


def round_trip(solution, segments, shape, qstep, backend="context"):
    written, read = (Picture.blank(shape, None, MAX_CODE, qstep) for _ in range(2))
    coder = streams.writer(MASK_MODEL, backend, {}, written.codes.size)
    mask_data.code(coder, segments, written, segment_writer(solution))
    coded = streams.finish(coder, MASK_MODEL, backend, {})
    mask_data.code(streams.reader(coded, MASK_MODEL, backend, {}, 10**6), segments, read)
    assert np.array_equal(read.codes, written.codes)
    return read.codes, len(coded)


def fit(planes, labels, lambda_, backend="context", cycles=CYCLES):
    segments, qstep = cracks.segments(to_cracks(labels), labels < 0), int(4 * lambda_**0.5)
    picture = Picture.blank(planes.shape, None, MAX_CODE, qstep)
    solution = optimise(planes.astype(np.float32), segments, picture, lambda_, cycles)
    return round_trip(solution, segments, planes.shape, qstep, backend)


@pytest.mark.parametrize("level", range(4))
def test_a_correction_adds_a_quadratic_b_spline(level):
    layout, centre = grids.make_grids(64, 64), 32 >> level
    corrections = np.array([[layout.origin[level] + centre * layout.stride[level] + centre, 5]], np.int32)
    surfaces = np.array([[[0, 0, 0, 1 << level, 1, 0]]])
    codes, _ = round_trip(
        Solution(np.zeros(1, bool), surfaces, corrections, 0.06), cracks.whole(64, 64), (1, 64, 64), 9000
    )
    weights = np.eye(64 >> level)[centre]
    for _ in range(level):
        weights = np.convolve(np.kron(weights, [1, 0]), [0.25, 0.75, 0.75, 0.25])[1:-2]
    assert abs(codes[0] - 5 * 9000 / grids.NORM[level] * np.outer(weights, weights)).max() < 50


def test_planes_cost_little_and_do_not_bleed_across_boundaries():
    y, x = np.indices((50, 61))
    labels = np.where(y == 2 * x, 2, np.hypot(x - 30, y - 20) < 13).astype(np.int32)
    labels[40:, 50:] = -1
    planes = (1e6 + 8e5 * labels + 3000 * x * (labels - 1) + 2000 * y)[None]
    codes, size = fit(planes, labels, 1e5)
    assert abs(codes - planes)[:, labels >= 0].max() < 1300
    assert size < 120


@pytest.mark.parametrize("backend", ["context", "zstd"])
def test_the_error_falls_with_lambda(backend):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, (5, 6)).repeat(9, 0).repeat(7, 1).astype(np.int32)
    planes = 1e6 + 5e5 * labels + rng.normal(0, 2000, (2, 45, 42)).cumsum(1).cumsum(2)
    for lambda_ in (1e8, 1e6, 1e4):
        assert (fit(planes, labels, lambda_, backend)[0] - planes).std() < 2.5 * lambda_**0.5


def test_fine_levels_are_left_out_only_where_the_coarser_ones_are_sparse():
    y, x = np.indices((192, 192))
    labels, sparing = (x >= 128).astype(np.int32), CYCLES._replace(least_density=0.01)
    noise = np.random.default_rng(0).normal(0, 3e4, x.shape)
    planes = (2e6 + 1e4 * np.sin(y / 40) + noise * labels)[None]
    planes[0, 90, 60] += 2e4
    full, spared = (abs(fit(planes, labels, 1e6, cycles=cycles)[0] - planes)[0] for cycles in (CYCLES, sparing))
    assert full[90, 60] < 4e3 < spared[90, 60]
    assert spared[:, :128].mean() < 1.2 * full[:, :128].mean()
    assert np.allclose(spared[:, 128:], full[:, 128:], atol=100)
