import contextlib
import json
import signal
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest
from browser import CHROMIUM, open_page, wait_for
from sample_files import depth, flow
from websockets.exceptions import ConnectionClosedError
from websockets.sync.client import connect

import mscvideo
from mscvideo import Metadata
from mscvideo._formats.frames import Frame
from mscvideo._tools import colours
from mscvideo._tools.colours import Scale
from mscvideo._tools.viewer import server
from mscvideo._tools.viewer.camera import ERROR, PICTURE, VALUE, Camera, Inputs
from mscvideo._tools.viewer.geometry import Geometry
from mscvideo._tools.viewer.track import Track
from mscvideo_cli.main import main

LENS = np.array([[40.0, 0, 24], [0, 40, 16], [0, 0, 1]])
POSES = np.stack([np.eye(4) + 0.2 * number * np.eye(4, k=3) for number in range(3)])
FRAMES = 2000 + depth(height=32, width=48, max_value=2000)
FRAMES[:, :2] = 0
MARKUP = '<img src=x onerror="window.injected = true">'


@pytest.fixture
def clip(tmp_path, monkeypatch):
    """a.mscv, whose original a.npy is 5 lower on the left and whose colour, rgb.npy, is magenta."""
    monkeypatch.chdir(tmp_path)
    with mscvideo.open(
        "a.mscv", "w", lossless=True, metadata=Metadata(unit=0.001, intrinsics=LENS, poses=POSES)
    ) as out:
        for number, frame in enumerate(FRAMES):
            out.write(frame, name=f"{MARKUP}{number}.png")
    np.save("a.npy", (FRAMES - 5 * (np.arange(48) < 24) * (FRAMES > 0)).astype(np.uint16))
    np.save("rgb.npy", np.full((3, 64, 96, 3), (255, 0, 255), np.uint8))


def test_points_lie_on_their_pixels_rays(clip):
    with contextlib.ExitStack() as stack:
        camera = Camera(Inputs(["a.mscv"], original=["a.npy"], colour=["rgb.npy"]), 1, stack)
        value, picture, error = (camera.cloud(1, False, how, Scale(2000, 4000), 5) for how in (VALUE, PICTURE, ERROR))
        original = camera.cloud(1, True, VALUE, Scale(2000, 4000), 5)
    rows, columns = np.nonzero(FRAMES[1])
    z = FRAMES[1][rows, columns] / 1000
    np.testing.assert_allclose(value.points, np.stack([(columns - 24) / 40 * z, (rows - 16) / 40 * z, z], 1), atol=1e-6)
    np.testing.assert_allclose(z - original.points[:, 2], 0.005 * (columns < 24), atol=1e-6)
    assert np.abs(picture.colours - np.array([255, 0, 255])).max() <= 2
    assert np.array_equal(error.colours, np.array(colours.ERROR_STOPS)[1 + (columns < 24)])
    assert "RMSE 3.54, worst error 5" in error.facts and not camera.geometry.guesses


def test_what_the_metadata_leaves_open_is_guessed_and_said():
    frame = depth("uint8")[0]
    geometry = Geometry(Metadata(), frame, 0)
    z = geometry.points(frame, 0, 1)[1][:, 2]
    assert z[frame.argmax()] == z.min() > z.max() / 20
    assert all(flag in " ".join(geometry.guesses) for flag in ("--kind", "--intrinsics", "--baseline"))


def test_a_track_gives_any_frame_and_keeps_few():
    def frames_from(start):
        yield from (Frame(np.full(10, number, np.uint8)) for number in range(start, 200))

    track = Track(frames_from, budget=50)
    for number in [*np.random.default_rng(0).integers(200, size=50), *range(60, 0, -1)]:
        assert track[number].samples[0] == number and len(track._kept) <= 5


def test_refusals(clip, capsys):
    np.save("flow.npy", flow())
    np.save("small.npy", FRAMES[:, :9])
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for line, status, cause in [
            ("flow.npy", 1, "holds flow"),
            ("-", 2, "cannot read a pipe"),
            ("a.mscv --colour a.npy", 1, "colour must be uint8"),
            ("a.mscv --original small.npy --port 0", 1, "48x9"),
            (f"a.mscv --port {taken.getsockname()[1]}", 1, "cannot listen on 127.0.0.1"),
        ]:
            assert main(["view", "--no-browser", *line.split()]) == status
            assert cause in (error := capsys.readouterr().err) and error.count("\n") == 1


def test_pages_of_other_sites_get_no_scene():
    import viser

    with server.serving(port=0) as serving:
        assert serving.get_host() == "127.0.0.1"
        address, ours = server.url(serving).replace("http", "ws"), server.url(serving)
        options = {"subprotocols": [f"viser-v{viser.__version__}"], "proxy": None}
        with connect(address, origin=ours, **options) as connection:
            assert connection.recv(60)
        refused = pytest.raises(ConnectionClosedError, match="own page")
        with connect(address, origin="http://other.test", **options) as connection, refused:
            connection.recv(60)


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_in_a_browser(clip, start_command, tmp_path):
    def share_of(colour):
        return np.mean(np.abs(page.pixels()[:, :400] - np.array(colour)).max(axis=-1) < 40)

    process = start_command("view", "a.mscv", "--original", "a.npy", "--colour", "rgb.npy", "--port", 0, "--no-browser")
    url = process.stdout.readline().decode().strip()
    assert urlsplit(url).hostname == "127.0.0.1"
    with open_page(url, tmp_path / "profile", 800, 500) as page:
        wait_for(lambda: f"{MARKUP}0.png" in page.text() and share_of((255, 0, 255)) > 0.05)
        page.click("Colour")
        page.click(ERROR)
        wait_for(lambda: "worst error 5" in page.text() and share_of(colours.ERROR_STOPS[2]) > 0.02)
        page.click("Play")
        wait_for(lambda: f"{MARKUP}2.png" in page.text())
        assert page.evaluate(f"window.injected || !!document.querySelector({json.dumps('img[src=x]')})") is False
        assert {urlsplit(one).hostname for one in page.requests if one.startswith("http")} == {"127.0.0.1"}
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 128 + signal.SIGTERM
