import numpy as np
import pytest

from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.contours.contexts import Guide
from mscvideo._encoder.segmentation import merging, refinement
from mscvideo._encoder.segmentation.label_images import encode_contours, renumber, to_cracks


def blobs(seed):
    rng = np.random.default_rng(seed)
    (height, width), grain = rng.integers(1, 90, 2), rng.integers(1, 9)
    labels = rng.integers(-(seed % 2), 3, (height, width)).repeat(grain, 0).repeat(grain, 1)[:height, :width]
    return np.where(rng.random(labels.shape) < 0.03, 2, labels).astype(np.int32)


def flooded(labels):
    """Each connected piece, numbered in raster order."""
    result, count = np.full(labels.shape, -1), 0
    for start in np.argwhere(labels >= 0):
        waiting, new = [tuple(start)], result[tuple(start)] < 0
        while waiting:
            y, x = waiting.pop()
            inside = 0 <= y < labels.shape[0] and 0 <= x < labels.shape[1]
            if inside and result[y, x] < 0 and labels[y, x] == labels[tuple(start)]:
                result[y, x] = count
                waiting += [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)]
        count += new
    return result


@pytest.mark.parametrize("backend", ["context", "zstd"])
@pytest.mark.parametrize("seed", range(16))
def test_chain_codes_give_back_the_connected_pieces(seed, backend):
    labels = blobs(seed)
    assert np.array_equal(
        chain_codes.read_labels(encode_contours(labels, backend), labels < 0, backend), flooded(labels)
    )


@pytest.mark.parametrize("brief", [False, True])
def test_a_guide_changes_the_bytes_and_not_the_boundaries(brief):
    labels = blobs(4)
    guide, sizes = Guide(labels[None] * np.int32(9000), 8), []
    for each in (chain_codes.NO_GUIDE, guide):
        data = chain_codes.write(to_cracks(labels), labels < 0, "context", {}, each, brief)
        parts = cracks.segments(chain_codes.read(data, labels < 0, "context", {}, each, brief), labels < 0)
        assert np.array_equal(cracks.to_labels(parts, labels.shape), flooded(labels))
        sizes.append(len(data))
    assert sizes[1] < sizes[0]


def test_merging_finds_noisy_planes_and_a_thin_line():
    y, x = np.indices((60, 70))
    truth = np.where(x == 55, 2, np.hypot(x - 25, y - 30) < 17).astype(np.int32)
    planes = (100 * truth + 0.4 * x - 0.3 * y + np.random.default_rng(0).normal(0, 1, x.shape)).astype(np.float32)
    found = merging.merge(planes[None], np.zeros(x.shape, bool), 60.0)
    assert np.array_equal(renumber(found), flooded(truth))


def test_refinement_straightens_a_faint_boundary_and_keeps_a_clear_one():
    straight = (np.indices((20, 20))[1] > 9).astype(np.int32)
    ragged = straight.copy()
    ragged[4:16:3, 10] = 0
    for jump, expected in ((1, straight), (100, ragged)):
        labels, planes = ragged.copy(), (jump * ragged[None]).astype(np.float32)
        refinement.refine(labels, planes, planes, 50.0)
        assert np.array_equal(labels, expected)
