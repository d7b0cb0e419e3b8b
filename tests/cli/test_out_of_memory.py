"""A lack of memory says nothing about the file."""

import threading

import av
import numpy as np
import pytest
import zstandard

import mscvideo
from mscvideo._bitstream.entropy import zstd
from mscvideo._decoder.group import GroupDecoder
from mscvideo._formats import ffmpeg, tiff
from mscvideo_cli.main import main


def fail(error):
    def call(*_, **__):
        raise error

    return call


@pytest.fixture(params=["decoder", "frames", "thread"])
def short_of_memory(request, monkeypatch, tmp_path, make_clip):
    """a.mscv has groups of 4, 4 and 3 frames. Memory runs out at the last group, or at the first thread."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(make_clip(11), lossless=True, keyint=4))
    decode, empty = GroupDecoder.decode, np.empty

    def decode_four(self, chunk, out, *more):
        return (decode if len(out) == 4 else fail(MemoryError()))(self, chunk, out, *more)

    def empty_for_four(shape, *more, **keywords):
        return (fail(MemoryError()) if shape in ((1, 6, 8), (3, 6, 8), (11, 6, 8)) else empty)(shape, *more, **keywords)

    if request.param == "decoder":
        monkeypatch.setattr(GroupDecoder, "decode", decode_four)
        monkeypatch.setattr(GroupDecoder, "read", fail(MemoryError()))
    elif request.param == "frames":
        monkeypatch.setattr(np, "empty", empty_for_four)
    else:
        monkeypatch.setattr(threading.Thread, "start", fail(RuntimeError("can't start new thread")))


@pytest.mark.parametrize("line", ["verify a.mscv", "decode a.mscv -o b.npy", "decode a.mscv --salvage -o b.npy"])
def test_commands_name_it_and_count_no_frame_as_lost(short_of_memory, line, capsys, tmp_path):
    assert main([*line.split(), "-q", "--threads", "2"]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "out of memory" in message
    assert not any(word in message for word in ("lost", "missing", "damage", "salvage", "claims"))
    assert [path.name for path in tmp_path.iterdir()] == ["a.mscv"]


def test_python_gets_a_memory_error_and_can_try_again(short_of_memory, monkeypatch, make_clip, tmp_path):
    with mscvideo.open("a.mscv", threads=2) as clip:
        for read in (lambda: clip[9], lambda: clip[:], lambda: list(clip), lambda: np.array(clip)):
            with pytest.raises(MemoryError, match="out of memory") as caught:
                read()
            assert isinstance(caught.value, mscvideo.FormatError)  # as promised to programs
        monkeypatch.undo()
        assert np.array_equal(clip[9], make_clip(11)[9])


def test_other_libraries_lack_of_memory_is_not_damage(monkeypatch):
    with pytest.raises(MemoryError), ffmpeg.catch_errors():
        raise av.error.MemoryError(12, "Cannot allocate memory")
    with pytest.raises(MemoryError), tiff._catch_errors():
        raise MemoryError
    error = zstandard.ZstdError("zstd decompress error: Allocation error : not enough memory")
    monkeypatch.setattr(zstandard, "ZstdDecompressor", fail(error))
    with pytest.raises(MemoryError):
        zstd.decompress(b"", 1)


def test_a_library_that_does_not_fit_is_not_called_missing(monkeypatch, capsys):
    error = ImportError("cannot find the library")
    error.__context__ = OSError("libllvmlite.so: failed to map segment from shared object")
    monkeypatch.setattr("mscvideo_cli.verify.open_clip", fail(error))
    assert main(["verify", "a.mscv"]) == 1
    assert "out of memory" in capsys.readouterr().err
