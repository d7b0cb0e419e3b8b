import numpy as np
import pytest
from flood_fill import flooded

from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.contours.contexts import Guide
from mscvideo._bitstream.priors.version1 import CONTOUR_MODEL, FAST_CONTOUR_MODEL
from mscvideo._bitstream.priors.warped import WARPED_CONTOUR_MODEL
from mscvideo._encoder.segmentation.label_images import encode_contours, to_cracks


def blobs(seed):
    rng = np.random.default_rng(seed)
    (height, width), grain = rng.integers(1, 90, 2), rng.integers(1, 9)
    labels = rng.integers(-(seed % 2), 3, (height, width)).repeat(grain, 0).repeat(grain, 1)[:height, :width]
    return np.where(rng.random(labels.shape) < 0.03, 2, labels).astype(np.int32)


@pytest.mark.parametrize("backend", ["context", "zstd"])
@pytest.mark.parametrize("seed", range(16))
def test_chain_codes_give_back_the_connected_pieces(seed, backend):
    labels = blobs(seed)
    assert np.array_equal(
        chain_codes.read_labels(encode_contours(labels, backend), labels < 0, backend), flooded(labels)
    )


@pytest.mark.parametrize("model", [CONTOUR_MODEL, FAST_CONTOUR_MODEL, WARPED_CONTOUR_MODEL], ids=lambda one: one.name)
def test_a_guide_changes_the_bytes_and_not_the_boundaries(model):
    labels = blobs(4)
    guide, sizes = Guide(labels[None] * np.int32(9000), 8), []
    for each in (chain_codes.NO_GUIDE, guide):
        data = chain_codes.write(to_cracks(labels), cracks.walls(labels < 0), "context", {}, each, model)
        parts = cracks.segments(
            chain_codes.read(data, cracks.walls(labels < 0), "context", {}, each, model), labels < 0
        )
        assert np.array_equal(cracks.to_labels(parts, labels.shape), flooded(labels))
        sizes.append(len(data))
    assert sizes[1] < sizes[0]
