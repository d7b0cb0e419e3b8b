import io
from fractions import Fraction

import av
import numpy as np
import pytest
from sample_files import Pipe, depth, read, refused, same, saved, source, times, video

from mscvideo import InputError, OptionError
from mscvideo._formats.sources import open_source


@pytest.mark.parametrize(
    ("pix_fmt", "bits"),
    [("gray", 8), ("gray10le", 10), ("gray12le", 12), ("gray16le", 16), ("yuv420p", 8), ("yuv420p16le", 16)],
)
def test_stored_codes_come_back_at_odd_sizes(tmp_path, pix_fmt, bits):
    frames = depth("uint8" if bits == 8 else "uint16", max_value=2**bits - 1)
    path = video(tmp_path / "a.mkv", {"": (pix_fmt, frames)})
    same(read(path), frames)
    with source(path) as clip:
        assert clip.metadata.bits == (bits if bits % 8 else None)
        assert clip.rate == 25


def test_all_256_levels_survive_and_range_expands_only_on_request(tmp_path):
    frames = np.tile(np.arange(256, dtype=np.uint8), (1, 16, 1))
    path = video(tmp_path / "a.mkv", {"": ("yuv420p", frames)})
    same(read(path), frames)
    assert read(path, expand_range=True)[0, 0, [0, 16, 126, 235, 255]].tolist() == [0, 0, 128, 255, 255]


def test_twelve_bit_hevc(tmp_path):
    frames = depth(height=64, width=104, max_value=4095)
    options = {"x265-params": "lossless=1:log-level=none", "preset": "ultrafast"}
    same(read(video(tmp_path / "a.mp4", {"": ("gray12le", frames)}, "libx265", options=options)), frames)


def test_kinect_depth_is_found_among_its_tracks(tmp_path):
    frames = depth()
    tracks = {"COLOR": ("yuv420p", depth("uint8")), "DEPTH": ("gray16le", frames), "IR": ("gray16le", frames // 2)}
    path = video(tmp_path / "k.mkv", tracks, tags={"DEPTH": {"K4A_DEPTH_TRACK": "1"}})
    same(read(path), frames)
    same(read(path, channel="ir"), frames // 2)
    same(read(path, channel="2"), frames // 2)
    refused("'COLOR', 'DEPTH', 'IR'", path, channel="thermal")
    with source(path) as clip:
        assert clip.metadata.unit == 0.001
        assert clip.notes == ["reading the track 'DEPTH'; not 'COLOR', 'IR'"]


def test_tracks_that_could_both_be_depth_are_listed(tmp_path):
    path = video(tmp_path / "a.mkv", {"left": ("gray16le", depth()), "right": ("gray16le", depth())})
    refused("--channel: 'left', 'right'", path)


def test_a_tint_is_grey_and_a_colour_map_is_not(tmp_path):
    luma = depth("uint8")[0]
    tint = (123 + luma % 11).astype(np.uint8)
    same(read(video(tmp_path / "tint.mkv", {"": ("yuv444p", [[luma, tint, tint]])}))[0], luma)
    path = video(tmp_path / "map.mkv", {"": ("yuv444p", [[luma, 255 - luma, luma]])})
    refused("false-colour", path)
    same(read(path, channel="Y")[0], luma)
    same(read(path, flow=True)[0], np.stack([luma, 255 - luma], axis=-1))


@pytest.mark.parametrize("chroma", [0, 127, 128 + np.eye(19, 33)], ids=["zeros", "flat", "specks"])
def test_lossless_drops_chroma_only_when_told_to(tmp_path, chroma):
    luma = depth("uint8")[0]
    neutral = np.full_like(luma, 128)
    grey, tinted = [luma, neutral, neutral], [luma, neutral, np.full_like(luma, chroma)]
    with source(video(tmp_path / "grey.mkv", {"": ("yuv444p", [grey])}), lossless=True) as clip:
        same(clip.first.samples, luma)
        assert not clip.notes
    path = video(tmp_path / "tint.mkv", {"": ("yuv444p", [grey, tinted])})
    refused("chroma is not neutral.*not be lossless; --channel Y", path, lossless=True)
    same(read(path, lossless=True, channel="Y"), np.stack([luma, luma]))


def test_flow_needs_two_whole_planes(tmp_path):
    refused("subsampled", video(tmp_path / "a.mkv", {"": ("yuv420p", depth("uint8"))}), flow=True)
    refused("two components", video(tmp_path / "b.mkv", {"": ("gray", depth("uint8"))}), flow=True)


def test_flow_from_planar_rgb_is_red_and_green(tmp_path):
    green, blue, red = depth()
    same(
        read(video(tmp_path / "a.mkv", {"": ("gbrp16le", [[green, blue, red]])}), flow=True)[0], np.dstack([red, green])
    )


def test_variable_rate_and_joined_videos(tmp_path):
    for name in ("1.mkv", "2.mkv"):
        video(tmp_path / name, {"": ("gray16le", depth())}, milliseconds=[120, 153, 600])
    assert [time * 1000 for time in times(tmp_path / "1.mkv")] == [120, 153, 600]
    joined = times(tmp_path / "*.mkv")
    assert joined[3] > joined[2] and joined[5] - joined[3] == Fraction(480, 1000)


@pytest.mark.parametrize("suffix", ["mkv", "nut"])
def test_pipes(tmp_path, suffix):
    same(read(video(tmp_path / f"a.{suffix}", {"": ("gray16le", depth())}).read_bytes()), depth())


@pytest.mark.parametrize("suffix", ["mkv", "nut"])
def test_a_pipe_is_not_read_far_ahead(tmp_path, suffix):
    frames = np.random.default_rng(0).integers(0, 65535, (12, 32, 32), np.uint16)
    data = video(tmp_path / f"a.{suffix}", {"": ("gray16le", frames)}).read_bytes()
    pipe = Pipe(data)
    with open_source(["-"], None, io.BufferedReader(pipe)):
        assert pipe.data.tell() < len(data) * 2 / 12


@pytest.mark.parametrize("flags", ["0", "faststart", "frag_keyframe+empty_moov"])
def test_mp4_in_a_pipe_wherever_its_index_is(tmp_path, flags):
    frames = np.random.default_rng(0).integers(0, 255, (12, 128, 128), np.uint8)
    path = video(tmp_path / "a.mp4", {"": ("gray", frames)}, "libx264", None, {"qp": "0"}, {"movflags": flags})
    same(read(path.read_bytes()), frames)
    refused("ends early|damaged", path.read_bytes()[:100_000])


@pytest.mark.parametrize(
    ("suffix", "codec", "muxer_options"),
    [("mkv", "ffv1", {}), ("nut", "ffv1", {}), ("avi", "ffv1", {}), ("mp4", "libx264", {"movflags": "faststart"})],
)
@pytest.mark.parametrize("piped", [False, True])
def test_a_cut_never_loses_frames_silently(tmp_path, suffix, codec, muxer_options, piped):
    frames = depth("uint8", 4, 16, 16)
    options = {"qp": "0"} if codec == "libx264" else {}
    path = video(tmp_path / f"a.{suffix}", {"": ("gray", frames)}, codec, None, options, muxer_options)
    with av.open(str(path)) as file:
        data, ends = path.read_bytes(), [packet.pos + packet.size for packet in file.demux() if packet.size]
    for length in [*range(0, len(data) - 900, 211), *range(max(0, len(data) - 900), len(data), 7), *ends]:
        try:
            found = read(data[:length] if piped else saved(tmp_path / f"cut.{suffix}", data[:length]))
        except InputError:
            continue
        looks_whole = piped and suffix == "nut" and length in ends  # such a pipe states no length
        same(found, frames[: ends.index(length) + 1] if looks_whole else frames)


def test_a_nut_pipe_that_ends_within_a_packet(tmp_path):
    path = video(tmp_path / "a.nut", {"": ("gray", depth("uint8", 2, 16, 16))}, muxer_options={"write_index": "0"})
    data = path.read_bytes()
    same(read(data), depth("uint8", 2, 16, 16))
    for missing in range(1, 100):
        refused("ends early", data[:-missing])


def test_a_damaged_ffv1_slice_is_refused(tmp_path):
    frames = np.random.default_rng(0).integers(0, 65535, (3, 32, 32), np.uint16)
    path = video(tmp_path / "a.mkv", {"": ("gray16le", frames)}, options={"level": "3", "slicecrc": "1"})
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    for _ in range(2):  # FFmpeg's log would hide a message that repeats
        refused("damaged", saved(path, data))


def y4m(frames, space, filler=b""):
    head = f"YUV4MPEG2 W{frames.shape[2]} H{frames.shape[1]} F30000:1001 Ip C{space} XCOLORRANGE=LIMITED\n".encode()
    return head + b"".join(b"FRAME\n" + frame.tobytes() + filler for frame in frames)


def test_y4m(tmp_path):
    same(read(y4m(depth("uint8"), "420jpeg", b"\x80" * 2 * 10 * 17)), depth("uint8"))
    path = saved(tmp_path / "a.y4m", y4m(depth(), "mono16"))
    same(read(path), depth())
    assert times(path)[2] == Fraction(2002, 30000)
    with source(path) as clip:
        assert (clip.count, clip.metadata.color_range) == (3, "limited")


@pytest.mark.parametrize("missing", [1, 19 * 33 * 2, 19 * 33 * 2 + 3])
def test_cut_y4m(missing):
    refused("ends early", y4m(depth(), "mono16")[:-missing])


def test_raw_yuv_is_described_by_its_name(tmp_path):
    frames = depth(height=18, width=32)
    data = b"".join(frame.tobytes() + b"\0\x80" * (frame.size // 2) for frame in frames)
    same(read(saved(tmp_path / "v0_depth_32x18_yuv420p16le.yuv", data)), frames)
    refused("ends early", saved(tmp_path / "v1_depth_32x18_yuv420p16le.yuv", data[:-2]))
    refused("too large for yuv420p10le", saved(tmp_path / "v0_depth_32x18_yuv420p10le.yuv", data))
    refused("--size WxH and --pix-fmt", saved(tmp_path / "depth.yuv", data))
    refused("--size WxH and --pix-fmt", saved(tmp_path / "depth_32x18_yuv420p_16b.yuv", data))


@pytest.mark.parametrize(("pix_fmt", "dtype"), [("gray", "u1"), ("gray16be", ">u2"), ("grayf32le", "<f4")])
def test_raw_pipe(pix_fmt, dtype):
    frames = depth(np.dtype(dtype).name)
    data = frames.astype(dtype).tobytes()
    same(read(data, size=(33, 19), pix_fmt=pix_fmt), frames)
    refused("ends early", data[:-1], size=(33, 19), pix_fmt=pix_fmt)


def test_raw_options_are_checked(tmp_path):
    with pytest.raises(OptionError, match="unknown pixel format"):
        read(b"1234", size=(2, 2), pix_fmt="rgb25")
    refused("1 to 16384", b"1234", size=(20000, 2), pix_fmt="gray")
    refused("has a header", saved(tmp_path / "a.y4m", y4m(depth(), "mono16")), size=(33, 19), pix_fmt="gray16le")


def test_a_tag_that_is_not_utf8(tmp_path):
    path = video(tmp_path / "a.avi", {"cafe": ("gray16le", depth())})
    same(read(saved(path, path.read_bytes().replace(b"cafe", b"caf\xe9"))), depth())


def test_a_file_of_no_known_format():
    refused("no known format", bytes(range(200)))


def test_a_playlist_opens_no_other_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    video(tmp_path / "a.mkv", {"": ("gray16le", depth())})
    refused("list.mkv", saved(tmp_path / "list.mkv", b"ffconcat version 1.0\nfile a.mkv\n"))
