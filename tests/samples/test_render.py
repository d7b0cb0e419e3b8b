import runpy
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

SAMPLES = Path(__file__).parents[2] / "samples"
render = SimpleNamespace(**runpy.run_path(str(SAMPLES / "render.py")))


def test_depth_is_measured_along_the_axis():
    still = render.Motion(np.eye(4))
    room = render.Solid(render.box, render.placement((0, 0, 0), size=9), still, np.ones(3))
    ball = render.Solid(render.ball, render.placement((0, 0, 4)), still, np.ones(3))
    view = render.Scene([room, ball], still, 1.0).render(0, 31, 21)
    assert view.depth[10, 15] == pytest.approx(3)
    assert view.depth[0] == pytest.approx(9)
    assert np.abs(view.flow).max() < 1e-6


@pytest.mark.parametrize("seed", [1, 3])
def test_flow_leads_to_the_same_colour(seed):
    scene = render.random_scene(seed)
    now, then = (scene.render(frame, 200, 150) for frame in (0, 1))
    y, x = np.mgrid[:150, :200]
    x, y = (np.clip(np.rint(at + now.flow[..., i]).astype(int), 0, at.max()) for i, at in enumerate((x, y)))
    followed, unmoved = (np.abs(colour - now.colour.astype(int)).mean() for colour in (then.colour[y, x], then.colour))
    assert followed < 0.6 * unmoved


def test_the_shipped_clip_is_the_renderers():
    with av.open(str(SAMPLES / "scene.mkv")) as file:
        frames = [frame.to_ndarray() for frame in file.decode(video=0)]
    fresh = render.millimetres(render.random_scene(2).render(11, 320, 240).depth)
    assert len(frames) == 12
    assert np.mean(np.abs(frames[11].astype(int) - fresh) <= 1) > 0.999
