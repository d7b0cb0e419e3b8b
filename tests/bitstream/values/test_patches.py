import numpy as np
import pytest

from mscvideo._bitstream.values import patches
from mscvideo._encoder.patching import encode_patches
from mscvideo._invalid import find_holes


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4", "f8"])
@pytest.mark.parametrize("shape", [(1, 1), (17, 23), (9, 5, 2)])
@pytest.mark.parametrize(("bound", "inverse"), [(0, False), (0.3, False), (2, False), (1e-9, True), (1e-3, True)])
@pytest.mark.parametrize("invalid", [0, 100])
def test_the_bound_holds_and_no_hole_is_made(dtype, shape, bound, inverse, invalid):
    rng = np.random.default_rng(3)
    frame = rng.uniform(0, 120, shape).astype(dtype)
    hole_mask = find_holes(frame, invalid)
    lossy = np.clip(frame + rng.normal(0, 4, shape) ** 3, 1, 255).astype(dtype)
    lossy[lossy == invalid] += 1
    lossy[hole_mask] = frame[hole_mask]
    patched = lossy.copy()
    data = encode_patches(frame, patched, hole_mask, bound, inverse, invalid)
    patches.apply(data, lossy)

    assert lossy.tobytes() == patched.tobytes()
    assert np.array_equal(find_holes(patched, invalid), hole_mask)
    changed = frame != patched
    before, after = frame[changed].astype(float), patched[changed].astype(float)
    assert np.all(np.abs(1 / before - 1 / after if inverse else before - after) <= bound)


def test_a_frame_within_the_bound_costs_nothing():
    frame = np.full((8, 8), 500, np.uint16)
    assert encode_patches(frame, frame + 2, np.zeros((8, 8), bool), 2, False) == b""


def test_a_few_patches_cost_a_few_bytes():
    frame = np.full((480, 640), 500, np.uint16)
    lossy = frame.copy()
    lossy[100, 100:110] += 4
    assert len(encode_patches(frame, lossy, np.zeros(frame.shape, bool), 2, False)) < 32
    assert np.abs(lossy.astype(int) - 500).max() <= 2
