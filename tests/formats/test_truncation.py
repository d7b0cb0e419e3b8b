"""A video that is cut short is refused, wherever its container says where it ends."""

import io
import struct

import av
import numpy as np
import pytest
from sample_files import depth, read, refused, same, saved, video

from mscvideo._formats.truncation import PipeCheck, file_is_whole

FRAMES = depth("uint8", 4, 16, 16)
FRAGMENTS = {"movflags": "frag_every_frame+empty_moov"}
CONTAINERS = [
    ("mp4", "libx264", {"movflags": "faststart"}),
    ("mov", "libx264", {"movflags": "faststart"}),
    ("mp4", "libx264", {"movflags": "frag_keyframe+empty_moov"}),
    ("mkv", "ffv1", {"cluster_size_limit": "1"}),
    ("asf", "ffv1", {}),
    ("ogv", "libvpx", {"page_duration": "1"}),
]


def written(tmp_path, suffix, codec, muxer_options):
    path = video(tmp_path / f"a.{suffix}", {"": ("yuv420p", FRAMES)}, codec, None, {}, muxer_options)
    return path, path.read_bytes()


def is_whole(data, seed=0):
    """A pipe must give the same answer, however its bytes arrive."""
    check, at, random = PipeCheck(), 0, np.random.default_rng(seed)
    while at < len(data):
        check.feed(data[at : (at := at + int(random.choice([1, 7, 300, 5000])))])
    check.feed(b"")
    assert check.is_whole == file_is_whole(io.BytesIO(data))
    return check.is_whole


@pytest.mark.parametrize(("suffix", "codec", "muxer_options"), CONTAINERS)
def test_cuts_that_ffmpeg_takes_for_the_end(tmp_path, suffix, codec, muxer_options):
    path, data = written(tmp_path, suffix, codec, muxer_options)
    same(read(data), read(path))
    with av.open(str(path)) as file:
        packets = [(packet.pos, packet.size) for packet in file.demux() if packet.size][:-1]
    for length in {start + size + more for start, size in packets for more in range(8)}:
        assert not is_whole(data[:length], length)
        for cut in (data[:length], saved(tmp_path / f"cut.{suffix}", data[:length])):
            refused("ends early|damaged|no video track|no frames", cut)


@pytest.mark.parametrize(("suffix", "codec", "muxer_options"), [*CONTAINERS, ("mkv", "ffv1", {"live": "1"})])
@pytest.mark.parametrize("tail", [b"", b"\n", bytes(40), b"a camera's own trailer, of no known form"])
def test_bytes_after_the_end_are_no_cut(tmp_path, suffix, codec, muxer_options, tail):
    assert is_whole(written(tmp_path, suffix, codec, muxer_options)[1] + tail)


def test_a_fragment_needs_its_samples(tmp_path):
    data = written(tmp_path, "mp4", "libx264", FRAGMENTS)[1]
    header, samples = data.rindex(b"moof") - 4, data.rindex(b"mdat") - 4
    assert len(read(data[:header])) == 3  # nothing says that another fragment was to come
    for length in range(header + 8, samples + 9):
        refused("ends early|damaged", data[:length])


def test_boxes_of_any_size():
    start = struct.pack(">I4s8x", 16, b"ftyp")
    assert is_whole(start + struct.pack(">I4s20x", 0, b"mdat"))
    for size, whole in ((36, True), (37, False), (2**64 - 1, False)):
        assert is_whole(start + struct.pack(">I4sQ20x", 1, b"mdat", size)) == whole


@pytest.mark.parametrize(("suffix", "codec", "muxer_options"), CONTAINERS)
def test_a_pipe_and_a_file_agree_on_damaged_sizes(tmp_path, suffix, codec, muxer_options):
    data, random = written(tmp_path, suffix, codec, muxer_options)[1], np.random.default_rng(0)
    for seed in range(200):
        damaged = np.frombuffer(data, np.uint8)[: random.integers(80, len(data))].copy()
        damaged[random.integers(0, 80, 3)] = random.choice([0, 1, 128, 255], 3)
        assert is_whole(damaged.tobytes(), seed) == is_whole(damaged.tobytes(), seed + 1)
