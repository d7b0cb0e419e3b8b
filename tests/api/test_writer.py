import io
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._api import encoding, memory_limits
from mscvideo._container.records import Layout

FRAME = np.ones((4, 6), np.uint16)


@pytest.mark.parametrize("options", [{"keyint": 1}, {"keyint": 3}, {"keyint": 4, "low_latency": True}])
@pytest.mark.parametrize("quality", [{"lossless": True}, {"rmse": 2}])
def test_the_bytes_do_not_depend_on_threads(make_clip, options, quality):
    frames = make_clip(10, 24, 32)
    assert len({mscvideo.encode(frames, threads=n, **options, **quality) for n in (1, 2, 5)}) == 1


def test_any_executor_gives_the_same_bytes(make_clip):
    frames = make_clip(10)
    expected = mscvideo.encode(frames, lossless=True, keyint=3)
    for executor in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with executor:
            assert mscvideo.encode(frames, lossless=True, keyint=3, executor=executor) == expected


def test_any_memory_layout_gives_the_same_bytes(make_clip):
    frames = make_clip(3)

    def reused():
        buffer = np.empty_like(frames[0])
        for frame in frames:
            buffer[:] = frame
            yield buffer

    read_only = np.frombuffer(b"x" + frames.tobytes(), np.uint16, offset=1).reshape(frames.shape)
    variants = [frames.astype(">u2"), np.asfortranarray(frames), frames.repeat(2, 2)[..., ::2], read_only, reused()]
    assert {mscvideo.encode(each, lossless=True) for each in variants} == {mscvideo.encode(frames, lossless=True)}


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([], "no frames"),
        (list(FRAME), r"as \[frame\]"),
        ("a.mkv", "iterable of arrays"),
        (None, "iterable of arrays"),
        (np.array(3), "iterable of arrays"),
        ([FRAME.astype(np.complex64)], "dtype complex64"),
        ([FRAME > 0], "dtype bool"),
        ([[[1], [1, 2]]], "not an array"),
        ([np.arange(72, dtype=np.uint8).reshape(4, 6, 3)], r"shape \(4, 6, 3\)"),
        ([np.zeros((0, 6), np.uint8)], "a side must be"),
        ([np.broadcast_to(np.uint8(0), (10**6, 10**6))], "1 to 16384"),
        ([FRAME, FRAME.T], "frame 1 is 4x6 uint16 depth, but frame 0 is 6x4"),
        ([FRAME, FRAME.astype(np.uint8)], "frame 1 is 6x4 uint8"),
        ([np.ma.masked_equal(FRAME, 1)], "masked"),
    ],
)
def test_what_is_not_a_clip_is_refused(frames, message):
    with pytest.raises(mscvideo.InputError, match=message):
        mscvideo.encode(frames)


def test_a_refused_frame_leaves_the_writer_usable():
    buffer = io.BytesIO()
    with mscvideo.open(buffer, "w", lossless=True) as out:
        out.write(FRAME, timestamp=1)
        for labels in ({}, {"timestamp": np.nan}, {"timestamp": 2, "name": "a"}, {"timestamp": "2"}):
            with pytest.raises(mscvideo.InputError, match="frame 1"):
                out.write(FRAME, **labels)
        out.write(FRAME, timestamp=np.float32(2.5))
    assert mscvideo.open(buffer.getvalue()).timestamps.tolist() == [1, 2.5]
    with pytest.raises(mscvideo.OutputError, match="closed"):
        out.write(FRAME, timestamp=3)


def test_low_latency_delivers_each_frame_before_the_next_is_given(make_clip):
    source, sink = os.pipe()
    with open(source, "rb") as incoming, open(sink, "wb") as outgoing:
        out, received = mscvideo.open(outgoing, "w", lossless=True, low_latency=True, keyint=3), None
        for frame in make_clip(7):
            out.write(frame)
            received = received or iter(mscvideo.open(incoming, threads=2))
            arrived = next(received)
            assert np.array_equal(arrived, frame)
            arrived[:] = 9  # must not reach the decoder's references
        out.close()
        outgoing.close()
        assert list(received) == []


def test_a_slow_output_blocks_the_writer():
    class Stuck(io.BytesIO):
        def write(self, data):
            free.wait()
            return super().write(data)

    def frames():
        for number in range(50):
            if number == 4:
                ran_ahead.set()
            yield FRAME

    free, ran_ahead = threading.Event(), threading.Event()

    def record():
        with mscvideo.open(Stuck(), "w", lossless=True, keyint=1, threads=2) as out:
            for frame in frames():
                out.write(frame)

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(record)
        assert not ran_ahead.wait(0.2), free.set()
        free.set()
        done.result()


@pytest.mark.parametrize(("count", "at_once"), [(10, 3), (11, 2), (12, 2)])
def test_a_short_last_group_starts_early_only_if_the_memory_allows(monkeypatch, count, at_once):
    for module in (encoding, memory_limits):
        monkeypatch.setattr(module, "frames_that_fit", lambda layout: 10)
    limits, real = [], encoding.Pipeline.submit

    def submit(pipeline, job, deliver):
        with monkeypatch.context() as patch:
            patch.setattr(pipeline, "wait", limits.append)
            real(pipeline, job, deliver)

    monkeypatch.setattr(encoding.Pipeline, "submit", submit)
    frames = np.arange(count, dtype=np.uint16)[:, None, None] + FRAME
    assert np.array_equal(mscvideo.decode(mscvideo.encode(frames, lossless=True, keyint=4, threads=2)), frames)
    assert [others + 1 for others in limits] == [2, 2, at_once]


def test_large_frames_get_shorter_groups():
    vga, flow = Layout(480, 640, 1, np.dtype("f4")), Layout(2160, 3840, 2, np.dtype("f4"))
    assert (memory_limits.group_length(vga, None), memory_limits.group_length(flow, None)) == (32, 8)
    assert memory_limits.groups_that_fit(flow, 8) == 1
    assert memory_limits.group_length(vga._replace(channels=2, dtype=np.dtype("f8")), None) == 14
    with pytest.raises(mscvideo.OptionError, match="at most 129"):
        memory_limits.group_length(flow, 130)


def test_a_failure_keeps_the_old_file_and_the_frames_so_far(tmp_path, make_clip):
    path, frames = tmp_path / "a.mscv", make_clip(5)
    path.write_bytes(b"old")
    (tmp_path / "a.mscv.partial").write_bytes(b"older")
    with pytest.raises(ZeroDivisionError), mscvideo.open(path, "w", lossless=True, keyint=2) as out:
        for frame in frames:
            out.write(frame)
        raise ZeroDivisionError
    assert (path.read_bytes(), (tmp_path / "a.mscv.partial").read_bytes()) == (b"old", b"older")
    clip = mscvideo.open(tmp_path / "a.mscv.2.partial")
    assert np.array_equal(clip[:5], frames)
    with pytest.raises(mscvideo.FormatError, match="frames from 5 on"):
        len(clip)


def test_an_interrupt_finishes_the_file(tmp_path, make_clip):
    with pytest.raises(KeyboardInterrupt), mscvideo.open(tmp_path / "a.mscv", "w", lossless=True, keyint=2) as out:
        for frame in make_clip(5):
            out.write(frame)
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == ["a.mscv"]
    assert np.array_equal(mscvideo.decode(tmp_path / "a.mscv"), make_clip(5))


def test_no_frames_leave_no_file(tmp_path):
    with pytest.raises(mscvideo.InputError, match="no frames"), mscvideo.open(tmp_path / "a.mscv", "w"):
        pass
    assert os.listdir(tmp_path) == []


def test_mode_x_never_replaces(tmp_path):
    path = tmp_path / "a.mscv"
    out = mscvideo.open(path, "x", lossless=True)
    out.write(FRAME)
    path.write_bytes(b"came meanwhile")
    for attempt in (out.close, lambda: mscvideo.open(path, "x")):
        with pytest.raises(mscvideo.OutputError, match="already exists"):
            attempt()
    assert path.read_bytes() == b"came meanwhile"


def test_replacing_follows_a_link_and_keeps_the_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    with mscvideo.open(tmp_path / "link", "w", lossless=True) as out:
        out.write(FRAME)
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
    assert np.array_equal(mscvideo.decode(tmp_path / "real"), [FRAME])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_full_disk_is_an_error_and_what_was_written_reads(make_clip, threads):
    class Small(io.BytesIO):
        def write(self, data):
            if self.tell() >= len(whole) * 2 // 3:
                raise OSError(28, "No space left on device")
            return super().write(data[:7])

    frames, disk = make_clip(12), Small()
    whole = mscvideo.encode(frames, lossless=True, keyint=2)
    with (
        pytest.raises(mscvideo.OutputError, match="No space"),
        mscvideo.open(disk, "w", lossless=True, keyint=2, threads=threads) as out,
    ):
        for frame in frames:
            out.write(frame)
    assert whole.startswith(disk.getvalue())
    assert np.array_equal(mscvideo.open(disk.getvalue())[:6], frames[:6])


@pytest.mark.parametrize("options", [{"rmse": 1}, {"max_error": 2}, {"lossless": True}, {}], ids=str)
def test_an_array_is_left_as_it_is_and_gives_the_bytes_of_its_frames_in_one_reused_buffer(options):
    frames = scenes.typed(scenes.moving(), "f4", holes=True, noise=0.5)
    before, buffer = frames.tobytes(), np.empty_like(frames[0])
    data = mscvideo.encode(frames, **options)
    assert frames.tobytes() == before
    assert mscvideo.encode((np.copyto(buffer, frame) or buffer for frame in frames), **options) == data
    frames.flags.writeable = False
    assert mscvideo.encode(frames, **options) == data
