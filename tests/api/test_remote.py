"""Files at URLs, against an HTTP server on loopback that counts what it sends."""

import contextlib
import gc
import multiprocessing
import pickle
import re
import socket
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import mscvideo
from mscvideo._api.remote import Location, Remote
from mscvideo_cli.main import main

fsspec = pytest.importorskip("fsspec")
aiohttp = pytest.importorskip("aiohttp")
KEYINT = 2


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_HEAD(self):
        self.answer()

    def do_GET(self):
        body = self.answer()
        self.server.sent.append(len(body))
        with contextlib.suppress(ConnectionError):
            self.wfile.write(body)

    def answer(self):
        server = self.server
        status, body = (200, server.data) if self.path.startswith("/clip") else (404, b"")
        if self.headers["Authorization"] != server.token:
            status, body = 403, b""
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if partial := status == 200 and span and server.longest_range:
            start = int(span[1])
            status, body = 206, body[start : int(span[2]) + 1][: server.longest_range]
        self.send_response(status)
        if partial:
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(server.data)}")
        self.send_header(*(("Content-Length", len(body)) if server.tells_size else ("Connection", "close")))
        self.end_headers()
        return body

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def frames(make_clip):
    return make_clip(40, 64, 80, noise=4000)


@pytest.fixture(scope="module")
def data(frames):
    return mscvideo.encode(frames, lossless=True, keyint=KEYINT, preset="fast")


@pytest.fixture
def server(data):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.data, server.sent, server.token, server.longest_range, server.tells_size = data, [], None, 2**30, True
        server.url = f"http://127.0.0.1:{server.server_port}/clip.mscv"
        server.handle_error = lambda *_: None  # a client may hang up
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("number", [0, 17, 39])
def test_one_frame_costs_its_part_of_a_group_and_three_blocks(server, frames, data, number):
    with mscvideo.open(server.url) as clip:
        assert len(clip) == len(frames) and server.sent == [4108, 4096]
        assert np.array_equal(clip[number], frames[number])
    assert len(server.sent) <= 4 + number % KEYINT
    assert sum(server.sent) < len(data) * (number % KEYINT + 1.1) / len(frames) + 3 * 4096 + 500 < len(data) / 10


def test_reading_in_order_fetches_each_byte_once(server, frames, data):
    assert np.array_equal(mscvideo.decode(server.url), frames)
    assert sum(server.sent) == len(data) and len(server.sent) < len(frames) / KEYINT


@pytest.mark.parametrize(
    ("fault", "value", "copies"), [("longest_range", 0, 1), ("longest_range", 3000, 1), ("tells_size", False, 2)]
)
def test_a_lesser_server_gives_the_same_frames(server, frames, data, fault, value, copies):
    setattr(server, fault, value)
    with mscvideo.open(server.url) as clip:
        assert all(np.array_equal(clip[number], frames[number]) for number in (30, 3, 39))
    assert sum(server.sent) <= copies * len(data)


def test_any_reads_give_the_file_s_bytes(server, data):
    random, remote, offset = np.random.default_rng(0), Remote(Location(server.url, {})), 0
    for _ in range(150):
        offset = int(random.choice([offset, max(offset - 3000, 0), random.integers(len(data)), len(data) - 9]))
        count = int(random.choice([0, 1, 10, 5000, 30000]))
        assert remote.read(offset, count) == data[offset : offset + count]
        offset += count


def test_a_file_of_one_group_is_fetched_once(server, frames):
    server.data = mscvideo.encode(frames[:8], lossless=True, preset="fast")
    assert np.array_equal(mscvideo.open(server.url)[5], frames[5])
    assert sum(server.sent) <= len(server.data) + 2 * 4200


def check_in_child(clip, frames):
    assert np.array_equal(clip[21], frames[21])
    clip.close()
    vars(clip).clear()
    gc.collect()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_reader_serves_threads_forks_and_pickles(server, frames):
    server.token = "Bearer 1"
    storage = {"headers": {"Authorization": server.token}, "timeout": aiohttp.ClientTimeout(30)}
    clip = mscvideo.open(server.url, threads=1, storage_options=storage)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(clip.__getitem__, range(0, 40, 3))), frames[::3])
    child = multiprocessing.get_context("fork").Process(target=check_in_child, args=(clip, frames))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    assert np.array_equal(clip[8], frames[8])  # the child has left the parent's connections alone
    assert len(pickled := pickle.dumps(clip)) < 1000
    assert np.array_equal(pickle.loads(pickled)[33], frames[33])


def test_failures_name_their_cause_and_no_secret(server):
    with pytest.raises(mscvideo.InputError, match="other.mscv: the server answers 404"):
        mscvideo.open(server.url.replace("clip", "other"))
    clip = mscvideo.open(server.url)
    server.data = server.data[:5000]
    with pytest.raises(mscvideo.InputError, match="may have changed"):
        clip[20]
    server.token = "Bearer 1"
    with pytest.raises(mscvideo.InputError, match="clip.mscv: the server answers 403") as caught:
        mscvideo.open(server.url.replace("//", "//me:secret@") + "?key=secret")
    assert "secret" not in str(caught.value)
    with socket.socket() as deaf, pytest.raises(mscvideo.InputError, match="Cannot connect"):
        deaf.bind(("127.0.0.1", 0))
        mscvideo.open(f"http://127.0.0.1:{deaf.getsockname()[1]}/clip.mscv")
    with pytest.raises(mscvideo.InputError, match="Protocol not known"):
        mscvideo.open("nothing://clip.mscv")
    with pytest.raises(mscvideo.OutputError, match="only be read over HTTP"):
        mscvideo.open(server.url, "w")
    with pytest.raises(mscvideo.OptionError, match="is for URLs"):
        mscvideo.open("clip.mscv", storage_options={"anon": True})


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec.core", None)
    with pytest.raises(mscvideo.InputError, match=r"pip install 'mscvideo\[remote\]'"):
        mscvideo.open("memory://clip.mscv")


def test_other_protocols_and_the_commands_read_urls(server, frames, data, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("inner/clip.mscv", data)
    assert np.array_equal(mscvideo.open(f"zip://inner/clip.mscv::{tmp_path}/all.zip")[9], frames[9])
    assert np.array_equal(mscvideo.read(server.url, frames="4:6"), frames[4:6])
    assert main(["decode", server.url, "--frames", "7", "-o", str(tmp_path / "7.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "7.npy").squeeze(), frames[7])
    assert sum(server.sent) < len(data) / 2


def test_a_url_is_written_like_a_path(frames, tmp_path):
    url, path = (tmp_path / "a.mscv").as_uri(), tmp_path / "a.mscv"
    with mscvideo.open(url, "x", lossless=True) as out:
        out.write(frames[0])
    with pytest.raises(mscvideo.OutputError, match="already exists"):
        mscvideo.open(url, "x")
    with pytest.raises(KeyError), mscvideo.open(url, "w", lossless=True) as out:
        out.write(frames[1])
        raise KeyError
    assert np.array_equal(mscvideo.decode(path), frames[:1])
    assert np.array_equal(mscvideo.open(f"{url}.partial")[0], frames[1])
    with mscvideo.open(url, "w", lossless=True) as out:
        out.write(frames[2])
    assert np.array_equal(mscvideo.decode(url), frames[2:3])
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.mscv", "a.mscv.partial"]
