"""On Windows a pipe says that it is seekable, and its seeks do nothing."""

import io
import os
import sys
import types

import numpy as np
import pytest

import mscvideo
from mscvideo_cli.main import main


class Lying:
    def seekable(self):
        return True

    def seek(self, offset, whence=0):
        return 0

    def tell(self):
        return 0


class LyingPipe(Lying, io.FileIO):
    pass


class AgreeingPipe(LyingPipe):
    """It even reports the position that was asked for, so only its type gives it away."""

    position = 0

    def seek(self, offset, whence=0):
        self.position = max(offset + (self.position if whence else 0), 0)
        return self.position

    def tell(self):
        return self.position


class WrappedPipe(Lying, io.BytesIO):
    """It has no descriptor."""


@pytest.fixture(params=[LyingPipe, AgreeingPipe, WrappedPipe])
def piped(request):
    """Makes a pipe that holds the given bytes, which must be few."""

    def make(data):
        if request.param is WrappedPipe:
            return WrappedPipe(data)
        out, into = os.pipe()
        os.write(into, data)
        os.close(into)
        file = io.BufferedReader(request.param(out))
        request.addfinalizer(file.close)
        return file

    return make


@pytest.fixture
def frames(make_clip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(make_clip(5), lossless=True, keyint=2))
    return make_clip(5)


def test_a_reader_gets_every_frame(piped, frames, tmp_path):
    assert np.array_equal(mscvideo.decode(piped((tmp_path / "a.mscv").read_bytes())), frames)


@pytest.mark.parametrize("kind", ["raw", "y4m", "mkv", "npy", "npz", "pgm", "png"])
def test_encode_gets_every_frame(piped, frames, tmp_path, monkeypatch, kind):
    (tmp_path / "b").mkdir()
    assert main(["decode", "a.mscv", "-o", f"b/{'%d' if kind in ('pgm', 'png') else 'b'}.{kind}"]) == 0
    stdin = piped(b"".join(path.read_bytes() for path in sorted((tmp_path / "b").iterdir())))
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=stdin, isatty=lambda: False))
    flags = ["--size", "8x6", "--pix-fmt", "gray16le"] * (kind == "raw")
    assert main(["encode", "-", *flags, "--lossless", "-o", "b.mscv"]) == 0
    assert np.array_equal(mscvideo.decode("b.mscv"), frames)


def test_an_archive_written_to_such_a_pipe_is_whole(frames, monkeypatch):
    out, into = os.pipe()
    with open(out, "rb") as received:
        with io.TextIOWrapper(io.BufferedWriter(LyingPipe(into, "w"))) as stdout, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stdout)
            assert main(["decode", "a.mscv", "--format", "npz", "-o", "-"]) == 0
        assert np.array_equal(np.load(io.BytesIO(received.read()))["depths"], frames)
