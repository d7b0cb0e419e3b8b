import struct
import sys

import numpy as np
import pytest
from sample_files import depth, flow, png, read, refused, same, saved, source

GREY, WIDE, METRES = depth("uint8")[0], depth()[0], depth("float32")[0]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (png(GREY), GREY),
        (png(WIDE), WIDE),
        (png(np.dstack([GREY] * 3)), GREY),
        (png(np.dstack([WIDE] * 3)), WIDE),
        (png(np.dstack([GREY] * 3 + [np.full_like(GREY, 255)])), GREY),
        (png(np.dstack([WIDE, np.full_like(WIDE, 65535)])), WIDE),
        (png(GREY, palette=np.arange(256)[::-1].repeat(3)), 255 - GREY),
        (png(WIDE, extra=[b"tRNS\0\1", b"gAMA\0\0\xb1\x8f"]), WIDE),
        (png(METRES[..., None].view(np.uint8)[..., [2, 1, 0, 3]]), METRES),
        (b"P5\n# depth\n33 19\n4095\n" + (WIDE >> 4).astype(">u2").tobytes(), WIDE >> 4),
        (b"P5 33 19 255 " + GREY.tobytes(), GREY),
        (b"P2\r\n33 19\r\n65535\r\n" + " ".join(map(str, WIDE.ravel())).encode(), WIDE),
        (b"Pf\n33 19\n1.0\n" + METRES[::-1].astype(">f4").tobytes(), METRES),
        (b"Pf \n33 19 \n-0.0039\n" + METRES[::-1].tobytes(), METRES),
        (b"Pf\r\n33 19\r\n-1\r\n" + METRES[::-1].tobytes(), METRES),
        (b"PF\n33 19\n-1\n" + np.dstack([METRES] * 3)[::-1].tobytes(), METRES),
        (b"PF\n33 19\n-1\n" + np.dstack([flow()[0], 0 * METRES])[::-1].tobytes(), flow()[0]),
        (b"PIEH" + struct.pack("<ii", 33, 19) + flow()[0].tobytes(), flow()[0]),
        (b"33&19&1&" + METRES.tobytes(), METRES),
    ],
    ids=lambda value: value[:2].decode("latin-1").strip("\x89") if isinstance(value, bytes) else "",
)
def test_values_are_read_as_stored(tmp_path, data, expected):
    same(read(saved(tmp_path / "picture", data))[0], expected)
    same(read(data)[0], expected)
    if not data.startswith(b"P2"):
        refused("ends early", saved(tmp_path / "cut.flo", data[:-3]))


def test_a_sample_that_looks_like_a_line_end_is_kept(tmp_path):
    values = np.full((2, 2), 10, np.uint8)
    same(read(saved(tmp_path / "a.pgm", b"P5\n2 2\n255\n" + values.tobytes()))[0], values)


def test_dpt_has_one_float_a_pixel(tmp_path):
    data = b"PIEH" + struct.pack("<ii", 33, 19) + METRES.tobytes()
    same(read(saved(tmp_path / "a.dpt", data))[0], METRES)
    refused("ends early", saved(tmp_path / "a.flo", data))


def test_kitti_flow(tmp_path):
    codes = np.array([[[32768 + 64, 32768 - 96, 1], [32768, 32768, 0]]], np.uint16)
    same(read(saved(tmp_path / "a.png", png(codes)))[0], np.array([[[1, -1.5], [np.nan, np.nan]]], np.float32))


def test_a_still_frame_of_flow_stays_flow(tmp_path):
    for name, vectors in (("0.pfm", flow()[0]), ("1.pfm", 0 * flow()[0])):
        saved(tmp_path / name, b"PF\n33 19\n-1\n" + np.dstack([vectors, 0 * METRES]).tobytes())
    assert read(tmp_path).shape == (2, 19, 33, 2)


def test_colour_and_transparency_are_refused(tmp_path):
    path = saved(tmp_path / "a.png", png(np.dstack([GREY, 255 - GREY, GREY // 2])))
    refused("false-colour", path)
    same(read(path, channel="G")[0], 255 - GREY)
    refused("false-colour", png(GREY, palette=np.arange(768) * 37 % 256))
    refused("false-colour", png(np.dstack([GREY, 255 - GREY, GREY, np.full_like(GREY, 255)])))
    refused("transparent", png(np.dstack([GREY, GREY, GREY, (GREY > 99).astype(np.uint8) * 255])))


def test_a_tinted_grey_picture_is_read_with_a_note():
    with source(png(np.dstack([GREY | 3, GREY, GREY]))) as clip:
        same(clip.first.samples, GREY)
        assert "tint" in clip.notes[0]


def test_a_flipped_bit_in_a_png():
    data = bytearray(png(WIDE))
    data[70] ^= 1
    refused("checksum", bytes(data))


def test_piped_pictures_may_not_change_size():
    same(read(png(WIDE) * 2), np.stack([WIDE] * 2))
    refused("frame 1 is 32x19 uint16 depth, but the first frame is 33x19", png(WIDE) + png(WIDE[:, 1:]))


def test_little_endian_pgm_is_caught(tmp_path):
    values = depth(max_value=4000)[0]
    path = saved(tmp_path / "a.pgm", b"P5\n33 19\n65535\n" + values.astype("<u2").tobytes())
    refused("little-endian", path)
    same(read(path, pix_fmt="gray16le")[0], values)
    same(read(path, pix_fmt="gray16be")[0], values.byteswap())


@pytest.mark.parametrize("values", [GREY.astype(np.uint16) << 8, GREY.astype(np.uint16) * 257, WIDE & 0xFFC0])
def test_left_aligned_pgm_is_not_mistaken_for_little_endian(values):
    same(read(b"P5\n33 19\n65535\n" + values.astype(">u2").tobytes())[0], values)


def test_colmap_holes_and_normal_maps():
    with source(b"33&19&1&" + METRES.tobytes()) as clip:
        assert clip.invalid == 0
    refused("normal map", b"33&19&3&" + METRES.tobytes() * 3)


@pytest.mark.parametrize(
    "data",
    [
        b"P5\n99999 99999\n255\n",
        b"PIEH" + struct.pack("<ii", 2**31 - 1, 5),
        b"PIEH" + struct.pack("<ii", -4, 5),
        b"20000&1&1&",
        b"YUV4MPEG2 W1 H99999 Cmono\n",
        png(np.zeros((1, 16385), np.uint8)),
    ],
    ids=range(6),
)
def test_sizes_past_the_limit(data):
    refused("1 to 16384", data)


def exr(path, channels):
    library = pytest.importorskip("OpenEXR")
    library.File({}, {name: values.copy() for name, values in channels.items()}).write(str(path))
    return path


@pytest.mark.parametrize(
    ("depths", "others"),
    [
        (["Z"], []),
        (["Z"], ["R", "G", "B", "A", "left.Z"]),
        (["View Layer.Depth.Z"], ["View Layer.Combined.R", "View Layer.Normal.Z", "View Layer.Position.Z"]),
        (["Depth.V"], ["Image.R", "Image.G", "Image.B"]),
        (["depth.R", "depth.G", "depth.B"], ["R", "G", "B"]),
        (["R", "G", "B"], ["A"]),
        (["Y"], []),
    ],
)
@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_exr_depth_is_found(tmp_path, depths, others, dtype):
    values = METRES.astype(dtype)
    path = exr(tmp_path / "a.exr", dict.fromkeys(depths, values) | dict.fromkeys(others, values / 2))
    same(read(path)[0], values)


def test_exr_choices(tmp_path):
    path = exr(tmp_path / "a.exr", {"A.Depth.Z": METRES, "B.Depth.Z": -METRES, "B.Vector.X": METRES + 1})
    refused("--channel: 'A.Depth.Z', 'B.Depth.Z'", path)
    same(read(path, channel="B.Depth")[0], -METRES)
    same(read(path, channel="vector")[0], METRES + 1)
    same(read(path, channel="B.Vector.X,A.Depth.Z")[0], np.dstack([METRES + 1, METRES]))
    refused("false-colour", exr(tmp_path / "b.exr", {"R": METRES, "G": METRES, "B": -METRES}))
    refused("false-colour", exr(tmp_path / "normals.exr", {"X": METRES, "Y": METRES, "Z": -METRES}))


@pytest.mark.parametrize(
    ("kept", "dropped", "choice"),
    [("RGB", "A", "B"), ("Y", "A", "Y"), ("Z", "Depth.Z", "Z"), ("RG", "B", "R,G")],
)
def test_lossless_drops_an_exr_channel_only_when_told_to(tmp_path, kept, dropped, choice):
    path = exr(tmp_path / "a.exr", dict.fromkeys(kept, METRES) | {dropped: METRES / 2})
    options, expected = ({"flow": True}, np.dstack([METRES] * 2)) if len(kept) == 2 else ({}, METRES)
    refused(f"drops '{dropped}'.*not be lossless; --channel {choice} ", path, lossless=True, **options)
    same(read(path, lossless=True, channel=choice, **options)[0], expected)
    with source(path, **options) as clip:
        same(clip.first.samples, expected)
        assert f"drops '{dropped}'" in clip.notes[0]


@pytest.mark.parametrize(
    ("kept", "others"), [("RGB", {"A": np.ones_like(METRES)}), ("Z", dict.fromkeys("RGB", METRES / 2))]
)
def test_lossless_reads_an_exr_that_leaves_no_choice(tmp_path, kept, others):
    with source(exr(tmp_path / "a.exr", dict.fromkeys(kept, METRES) | others), lossless=True) as clip:
        same(clip.first.samples, METRES)
        assert all(repr(name) in clip.notes[0].partition("; not")[2] for name in others)


def test_a_cut_exr_gives_one_line(tmp_path, capfd):
    data = exr(tmp_path / "a.exr", {"Z": METRES}).read_bytes()
    for length in (20, 200, len(data) - 10):
        refused("ends early", saved(tmp_path / "cut.exr", data[:length]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("options", [{}, {"byteorder": ">", "compression": "zlib"}, {"tile": (16, 16)}])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_tiff_pages(tmp_path, options, dtype):
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", depth(dtype), photometric="minisblack", **options)
    same(read(tmp_path / "a.tif"), depth(dtype))
    data = (tmp_path / "a.tif").read_bytes()
    same(read(data), depth(dtype))
    refused("ends early", saved(tmp_path / "cut.tif", data[: len(data) // 2]))


def test_tiff_no_data_value(tmp_path):
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", METRES, extratags=[(42113, "s", 0, "-9999")])
    with source(tmp_path / "a.tif") as clip:
        assert clip.invalid == -9999


@pytest.mark.parametrize(("module", "magic", "extra"), [("OpenEXR", b"v/1\x01", "exr"), ("tifffile", b"II*\0", "tiff")])
def test_a_missing_extra_gives_the_command(monkeypatch, module, magic, extra):
    monkeypatch.setitem(sys.modules, module, None)
    refused(rf"pip install 'mscvideo\[{extra}\]'", magic + bytes(20))
