import numpy as np
from new_view import Camera, from_clip, new_view, psnr
from render import millimetres, placement, random_scene

import mscvideo


def test_a_wall_shifts_by_its_disparity():
    colour = np.random.default_rng(0).integers(0, 256, (4, 9, 3), np.uint8)
    cameras = Camera(np.eye(3), np.eye(4)), Camera(np.eye(3), placement((1, 0, 0)))
    np.testing.assert_array_equal(new_view(colour, np.full((4, 9), 0.5), *cameras)[:, :7], colour[:, 2:])


def test_decoded_depth_gives_nearly_the_true_view(tmp_path):
    scene, move = random_scene(2), placement((0.15, 0, 0))
    view = scene.render(0, 160, 120)
    with mscvideo.open(
        tmp_path / "a.mscv", "w", metadata=mscvideo.Metadata(unit=0.001, intrinsics=view.intrinsics)
    ) as out:
        out.write(millimetres(view.depth))
    with mscvideo.open(tmp_path / "a.mscv") as clip:
        rendered = from_clip(view.colour, clip, move)
    truth = scene.render(0, 160, 120, view.pose @ move).colour
    assert psnr(rendered, truth) > psnr(view.colour, truth) + 5
