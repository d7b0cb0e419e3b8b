import gzip
import io
import multiprocessing
import operator
import os
import pickle
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mscvideo
from mscvideo._container.body import Body
from mscvideo._container.header import Header
from mscvideo._container.packets import END, Flag, Packet
from mscvideo._container.records import Layout


@pytest.fixture(scope="module", params=[{}, {"low_latency": True}], ids=["groups", "low-latency"])
def coded(request, make_clip):
    frames = make_clip(11)
    return frames, mscvideo.encode(frames, lossless=True, keyint=4, **request.param)


def pipe(data):
    """An object that can only read, and a little at a time."""
    stream = io.BytesIO(data)
    return types.SimpleNamespace(read=lambda count: stream.read(min(count, 5)))


def test_indexing_is_that_of_an_array(coded):
    frames, data = coded
    clip = mscvideo.open(data)
    assert (len(clip), clip.shape, clip.dtype, clip.timestamps, clip.names) == (11, (6, 8), np.uint16, None, None)
    ends = (None, -20, -3, 0, 5, 11, 20)
    for index in [*range(-11, 11), np.int64(3), *(slice(a, b, c) for a in ends for b in ends for c in (None, 5, -2))]:
        assert np.array_equal(clip[index], frames[index])
    for index in (11, -12):
        with pytest.raises(IndexError, match="clip of 11"):
            clip[index]
    clip[3][:] = 0
    for whole in (list(clip), np.array(clip), list(reversed(clip))[::-1], [clip[n] for n in range(11)]):
        assert np.array_equal(whole, frames)


def test_every_kind_of_source_reads(coded, tmp_path):
    frames, data = coded
    (tmp_path / "a").write_bytes(data)
    (tmp_path / "b").write_bytes(b"prefix" + data)
    (tmp_path / "c").write_bytes(gzip.compress(data))
    with (
        (tmp_path / "a").open("rb") as plain,
        (tmp_path / "b").open("rb") as inner,
        gzip.open(tmp_path / "c") as packed,
    ):
        inner.read(6)
        for source in (tmp_path / "a", str(tmp_path / "a"), bytearray(data), io.BytesIO(data), plain, inner, packed):
            with mscvideo.open(source) as clip:
                assert np.array_equal(clip[9], frames[9])
                assert np.array_equal(pickle.loads(pickle.dumps(clip))[:], frames)
            with pytest.raises(mscvideo.InputError, match="closed"):
                clip[9]
        assert not plain.closed


@pytest.mark.parametrize("has_proc", [True, False])
def test_a_pickle_names_the_file_that_was_opened(coded, tmp_path, monkeypatch, has_proc):
    def readlink(path, real=os.readlink):
        return real(path if has_proc else path.replace("/proc/", "/absent/"))

    frames, data = coded
    (tmp_path / "a").write_bytes(data)
    (tmp_path / "latest").symlink_to("a")
    monkeypatch.setattr(os, "readlink", readlink)
    monkeypatch.chdir(tmp_path)
    with mscvideo.open("latest") as clip:
        (tmp_path / "latest").unlink()
        monkeypatch.chdir(tmp_path.parent)
        pickled = pickle.dumps(clip)
    assert os.fsencode(tmp_path.resolve() / "a") in pickled
    assert np.array_equal(pickle.loads(pickled)[:], frames)


def test_a_pipe_reads_once_in_order(coded):
    frames, data = coded
    clip = mscvideo.open(pipe(data))
    with pytest.raises(mscvideo.InputError, match="cannot seek"):
        clip[0]
    assert np.array_equal(list(clip), frames)
    with pytest.raises(mscvideo.InputError, match="only once"):
        list(clip)
    assert np.array_equal(mscvideo.decode(pipe(data)), frames)


def test_timestamps_names_and_metres(make_clip):
    frames, buffer = make_clip(3), io.BytesIO()
    with mscvideo.open(buffer, "w", lossless=True, keyint=2, metadata=mscvideo.Metadata(unit=0.001)) as out:
        for frame, time in zip(frames, (0.5, 0.6, 2), strict=True):
            out.write(frame, timestamp=time, name=f"{time}.png")
    clip = mscvideo.open(buffer.getvalue())
    assert (clip.timestamps.tolist(), clip.names) == ([0.5, 0.6, 2], ("0.5.png", "0.6.png", "2.png"))
    assert clip.metadata == mscvideo.Metadata(unit=0.001, invalid=0)
    np.testing.assert_allclose(clip.metres(slice(None)), np.where(frames, frames / 1000, np.nan), rtol=1e-6)


def check_in_child(clip, frames):
    sys.exit(not all(np.array_equal(clip[n], frames[n]) for n in [0, 9, 5] * 10))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_processes_and_threads_can_share_a_reader(make_clip, tmp_path):
    frames = make_clip(11)
    (tmp_path / "a").write_bytes(mscvideo.encode(frames, lossless=True, keyint=4))
    with mscvideo.open(tmp_path / "a", threads=2) as clip:
        started = iter(clip)
        next(started)  # its threads are alive at the fork
        fork = multiprocessing.get_context("fork")
        children = [fork.Process(target=check_in_child, args=(clip, frames)) for _ in range(3)]
        for child in children:
            child.start()
        with ThreadPoolExecutor(3) as pool:
            assert np.array_equal(list(pool.map(clip.__getitem__, [0, 9, 5] * 10)), frames[[0, 9, 5] * 10])
        assert [child.join() or child.exitcode for child in children] == [0, 0, 0]
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            assert np.array_equal(pool.apply(operator.getitem, (clip, 7)), frames[7])


def test_a_flipped_bit_or_a_cut_never_gives_frames(make_clip):
    data = mscvideo.encode(make_clip(3), lossless=True, keyint=2)
    flipped = [(int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))]
    for damaged in flipped + [data[:size] for size in range(len(data))]:
        with pytest.raises(mscvideo.FormatError, match=r"frames?\b|not a \.mscv stream"):
            mscvideo.decode(damaged)


def test_frames_outside_a_damaged_group_still_read(coded):
    frames, data = coded
    offset = next(piece.offset for piece in mscvideo.open(data)._packets() if piece.first == 4) + 8
    clip = mscvideo.open(data[:offset] + bytes([data[offset] ^ 1]) + data[offset + 1 :])
    assert len(clip) == 11
    assert np.array_equal(clip[:4], frames[:4]) and np.array_equal(clip[8:], frames[8:])
    for read in (lambda: clip[4], lambda: clip[7], lambda: clip[:], lambda: list(clip)):
        with pytest.raises(mscvideo.FormatError, match=r"frames? [47]"):
            read()


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_a_tiny_file_that_claims_a_huge_size_is_an_error_under_a_memory_cap(make_clip, tmp_path):
    chunk = next(mscvideo.open(mscvideo.encode(make_clip(4), lossless=True))._packets()).chunk
    seed = Header(Layout(16384, 16384, 2, np.dtype("f8")), True, False, False).pack()
    packet = Body(chunk).packet(0, Flag(0)).pack(12, seed)
    (tmp_path / "wide").write_bytes(seed + packet + Packet(END, Flag.LAST, 4, 0, b"").pack(99, seed))
    (tmp_path / "long").write_bytes(seed + packet + Packet(END, Flag.LAST, 2**40, 0, b"").pack(99, seed))
    script = """if True:
        import resource, sys, mscvideo
        resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
        for clip in map(mscvideo.open, sys.argv[1:]):
            for read in (clip.__array__, lambda: clip[0], lambda: clip[:], lambda: next(iter(clip))):
                try:
                    read()
                except mscvideo.FormatError:
                    print("refused")
    """
    done = subprocess.run([sys.executable, "-c", script, "wide", "long"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["refused"] * 8, "")


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: mscvideo.open("no/such/file.mscv"), mscvideo.InputError),
        (lambda: mscvideo.open("no/such/file.mscv", "w"), mscvideo.OutputError),
        (lambda: mscvideo.open(io.StringIO()), mscvideo.OptionError),
        (lambda: mscvideo.open(io.StringIO(), "w"), mscvideo.OptionError),
        (lambda: mscvideo.open(b"", "a"), mscvideo.OptionError),
        (lambda: mscvideo.open(b"", rmse=1), mscvideo.OptionError),
        (lambda: mscvideo.decode(None), mscvideo.OptionError),
        (lambda: mscvideo.decode(b"\x89PNG" * 9), mscvideo.FormatError),
    ],
)
def test_misuse_raises_the_packages_own_errors(call, error):
    with pytest.raises(error):
        call()
