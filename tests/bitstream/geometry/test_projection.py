"""The projection in integers is the pinhole camera's."""

import numpy as np
import pytest

from mscvideo._bitstream.geometry.camera import Backdrop, Lens, code_of, project, projection, rank_of
from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.vectors import broadcast, largest

HEIGHT, WIDTH = 480, 640
LENS = Lens(focal=500, stretch=20, centre_x=7, centre_y=-12, precision=3)
INTRINSICS = np.array([[500, 0, 323], [0, 520, 233.5], [0, 0, 1]])
STEPS = 500 << 3  # of a pose, in a unit of translation or a quarter of a unit of rotation


@kernel
def project_all(camera, points, out):
    camera = view(camera)
    for i in range(len(points)):
        found = project(
            camera, broadcast(points[i, 0]), broadcast(points[i, 1]), broadcast(rank_of(camera, points[i, 2]))
        )
        x, y, rank, gain = largest(found[0]), largest(found[1]), largest(found[2]), largest(found[3])
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = x / 256, y / 256, code_of(camera, rank), gain / 2**24


def projected(lens, pose, scale, x, y, codes):
    """Each point's x, y, code and magnification."""
    out = np.zeros((len(codes), 4))
    project_all(projection(lens, tuple(pose), scale, HEIGHT, WIDTH), np.column_stack([x, y, codes]), out)
    return out.T


def pinhole(pose, x, y, nearness):
    """The new x and y, and the new depth over the old."""
    a, b, c = turn = np.array(pose[:3]) / (4 * STEPS)
    cross, square = np.array([[0, -c, b], [c, 0, -a], [-b, a, 0]]), turn @ turn
    rotation = np.eye(3) + (8 * cross @ cross + 4 * (1 - square) * cross) / (1 + square) ** 2
    rays = np.linalg.inv(INTRINSICS) @ [x, y, np.ones(len(x))]
    across, down, ratio = INTRINSICS @ (rotation @ rays + np.outer(pose[3:], nearness) / STEPS)
    return across / ratio, down / ratio, ratio


def random_case(seed, scale):
    rng = np.random.default_rng(seed)
    codes = rng.integers(scale.max_code // 4, scale.max_code * 3 // 4, 500)
    return rng.integers(-400, 400, 6).tolist(), rng.integers(WIDTH, size=500), rng.integers(HEIGHT, size=500), codes


@pytest.mark.parametrize("depth", [0, 1])
@pytest.mark.parametrize(
    ("domain", "octave", "offset"),
    [(Domain.LINEAR, 21, 0), (Domain.LINEAR, 22, 99), (Domain.INVERSE, 21, 0), (Domain.LOG, 2, 0)],
)
def test_points_land_where_a_pinhole_camera_sees_them(domain, octave, offset, depth):
    scale, sign = Scale(np.dtype("f4"), 0.7, 14.0, domain), -1 if depth else 1

    def values(codes):
        """In the lens's unit."""
        if domain == Domain.LOG:
            return np.exp(codes * scale.unit) / 2**octave
        return (codes + scale.origin / scale.unit + 4096 * offset) / 2**octave

    for seed in range(5):
        pose, x, y, codes = random_case(seed, scale)
        lens = LENS._replace(depth=depth, octave=octave, offset=offset)
        new_x, new_y, new_codes, gain = projected(lens, pose, scale, x, y, codes)
        true_x, true_y, ratio = pinhole(pose, x, y, values(codes) ** sign)
        assert np.hypot(new_x - true_x, new_y - true_y).max() < 0.01
        assert np.allclose(gain, 1 / ratio, rtol=1e-5)
        true_values = (values(codes) / ratio**sign).clip(values(0), values(scale.max_code))
        assert np.allclose(values(new_codes), true_values, rtol=1e-5)


@pytest.mark.parametrize("backdrop", [Backdrop.LOW, Backdrop.HIGH])
def test_a_backdrop_turns_with_the_camera_but_keeps_its_distance(backdrop):
    scale = Scale(np.dtype("u2"), 0, 60000)
    pose, x, y, _ = random_case(0, scale)
    codes = np.arange(500) if backdrop == Backdrop.LOW else scale.max_code - np.arange(500)
    new_x, new_y, new_codes, _ = projected(
        LENS._replace(depth=1, backdrop=backdrop, octave=20), pose, scale, x, y, codes
    )
    true_x, true_y, _ = pinhole(pose, x, y, np.zeros(500))
    assert np.hypot(new_x - true_x, new_y - true_y).max() < 0.01
    assert np.array_equal(new_codes, codes)


def test_a_point_behind_the_camera_or_too_near_or_far_is_hidden():
    scale, lens = Scale(np.dtype("u2"), 0, 60000), LENS._replace(depth=1, octave=20)
    ratios = [-1, 0, 0.06, 0.07, 15.9, 16.1]
    gains = [projected(lens, [0] * 5 + [round((r - 1) * STEPS)], scale, [9], [9], [2**20])[3, 0] for r in ratios]
    assert np.allclose(gains, [0, 0, 0, 1 / 0.07, 1 / 15.9, 0])
