"""Files whose values, frames or geometry are easily misread."""

import struct
import zlib

import av
import numpy as np
import pytest
from sample_files import copy, depth, flow, folder_of, png, read, refused, same, saved, source, video, write

from mscvideo import Metadata

GREY, WIDE, METRES = depth("uint8")[0], depth(max_value=1000)[0], depth("float32")[0]


def narrow_png(codes, bits):
    texts = ["".join(f"{code:0{bits}b}" for code in row) for row in codes]
    rows = b"".join(b"\0" + np.packbits(list(map(int, text))).tobytes() for text in texts)
    chunks = [b"IHDR" + struct.pack(">IIBxxxx", *codes.shape[::-1], bits), b"IDAT" + zlib.compress(rows), b"IEND"]
    return png(codes)[:8] + b"".join((len(one) - 4).to_bytes(4) + one + zlib.crc32(one).to_bytes(4) for one in chunks)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_png_with_under_8_bits(tmp_path, bits):
    codes = GREY % 2**bits
    same(read(saved(tmp_path / "a.png", narrow_png(codes, bits)))[0], codes)
    assert copy(tmp_path / "a.png", tmp_path / "b.png")[0].bits == bits
    same(read(tmp_path / "b.png")[0], codes)
    assert (tmp_path / "b.png").read_bytes()[:33] == narrow_png(codes, bits)[:33]


def pam(pixels, max_value):
    header = f"P7\n# depth\nWIDTH 33\nHEIGHT 19\nDEPTH {pixels[0, 0].size}\nMAXVAL {max_value}\nENDHDR\n"
    return header.encode() + pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P3\n33 19\n1000\n" + " ".join(map(str, WIDE.repeat(3))).encode(), WIDE),
        (b"P5# depth\n33 19\n1000\n" + WIDE.astype(">u2").tobytes(), WIDE),
        (pam(WIDE, 1000), WIDE),
        (pam(np.dstack([GREY // 4, 0 * GREY + 63]), 63), GREY // 4),
        (b"Ph\n33 19\n-4\n" + METRES[::-1].astype("<f2").tobytes(), METRES.astype(np.float16)),
    ],
    ids=range(5),
)
def test_netpbm_is_not_rescaled(data, expected):
    same(read(data)[0], expected)
    refused("ends early|header says", data[:-40])


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("0.pgm", b"P5\n33 19\n1000\n" + WIDE.astype(">u2").tobytes()),
        ("0.pfm", b"Pf\n33 19\n-0.25\n" + METRES.tobytes()),
    ],
    ids=range(2),
)
def test_netpbm_headers_come_back(tmp_path, name, data):
    copy(folder_of(tmp_path / "in", {name: data}), tmp_path / "out")
    assert (tmp_path / "out" / name).read_bytes() == data


@pytest.mark.parametrize("bits", [4, 8, 10, 12, 14, 16])
@pytest.mark.parametrize("codec", ["jpeg2k", "ljpeg"])
def test_jpeg_codes_are_not_shifted(tmp_path, codec, bits):
    codes = depth("uint8" if bits <= 8 else "uint16", max_value=2**bits - 1)[0]
    data = getattr(pytest.importorskip("imagecodecs"), f"{codec}_encode")(codes, bitspersample=bits)
    same(read(saved(tmp_path / "picture", data))[0], codes)


def test_alpha_in_a_video_is_not_dropped(tmp_path):
    neutral = np.full_like(GREY, 128)
    path = video(tmp_path / "a.mkv", {"": ("yuva444p", [[GREY, neutral, neutral, GREY]])})
    refused("transparent", path)
    same(read(path, channel="A")[0], GREY)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"byteorder": ">"}])
def test_a_tiff_stack_behind_one_page(tmp_path, options):
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", depth(count=6), truncate=True, **options)
    same(read(tmp_path / "a.tif"), depth(count=6))
    refused("ends early", (tmp_path / "a.tif").read_bytes()[:-1000])


def test_tiff_pictures_nested_in_a_page(tmp_path):
    for name, reduced in (("a.tif", 0), ("pyramid.tif", 1)):
        with pytest.importorskip("tifffile").TiffWriter(tmp_path / name) as file:
            file.write(WIDE, subifds=1)
            file.write(WIDE[:: 1 + reduced], subfiletype=reduced)
    refused("SubIFDs", tmp_path / "a.tif")
    same(read(tmp_path / "pyramid.tif"), WIDE[None])


def test_a_16_bit_tiff_palette(tmp_path):
    levels = np.arange(256, dtype=np.uint16) * 100
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", GREY, colormap=np.stack([levels] * 3))
    same(read(tmp_path / "a.tif")[0], levels[GREY])


LOWEST = float(np.finfo(np.float32).min)


@pytest.mark.parametrize(
    ("dtype", "text", "expected"),
    [
        ("float32", "-3.4028234663852886e+38", LOWEST),
        ("float32", "-3.40282346638529e+38", LOWEST),
        ("float32", "-3.40282e+38", LOWEST),
        ("float32", "-9999.9", float(np.float32(-9999.9))),
        ("float32", "nan", "auto"),
        ("float64", "-1.7976931348623157e+308", float(np.finfo(np.float64).min)),
        ("int16", "-32768", -32768),
        ("uint16", "65535", 65535),
        ("uint8", "-9999", "auto"),
    ],
)
def test_tiff_no_data(tmp_path, dtype, text, expected):
    tifffile = pytest.importorskip("tifffile")
    tifffile.imwrite(tmp_path / "a.tif", GREY.astype(dtype), extratags=[(42113, "s", 0, text)])
    with source(tmp_path / "a.tif") as clip:
        assert clip.invalid == expected
        assert expected == "auto" or clip.layout.dtype.type(expected) == expected


def test_tiff_no_data_is_written_back_and_may_not_change(tmp_path):
    tifffile = pytest.importorskip("tifffile")
    write(tmp_path / "0.tif", [METRES], Metadata(invalid=-9999))
    with tifffile.TiffFile(tmp_path / "0.tif") as file:
        assert file.pages[0].nodata == -9999
    write(tmp_path / "1.tif", [METRES], Metadata(invalid=-1))
    refused("no-data value, -1", tmp_path, lossless=True)


def display_matrix(path):
    with av.open(str(path)) as file:
        return np.frombuffer(bytes(next(file.decode(video=0)).side_data["DISPLAYMATRIX"]), np.int32)[:5].tolist()


def turned_video(path, matrix):
    """An mp4 file whose track header has this matrix: a, b, c and d."""
    data = bytearray(video(path, {"": ("gray", [GREY])}).read_bytes())
    a, b, c, d = (65536 * entry for entry in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    return saved(path, data)


@pytest.mark.parametrize(
    ("matrix", "extra"),
    [
        ((0, -1, 1, 0), {"rotation": 90}),
        ((0, 1, -1, 0), {"rotation": -90}),
        ((-1, 0, 0, -1), {"rotation": 180}),
        ((-1, 0, 0, 1), {"mirrored": True}),
        ((1, 0, 0, -1), {"rotation": 180, "mirrored": True}),
        ((0, 1, 1, 0), {"rotation": 90, "mirrored": True}),
        ((0, -1, -1, 0), {"rotation": -90, "mirrored": True}),
    ],
)
def test_a_rotation_tag_comes_back(tmp_path, matrix, extra):
    path = turned_video(tmp_path / "a.mp4", matrix)
    metadata, notes = copy(path, tmp_path / "b.mkv")
    assert (metadata.extra, notes) == (extra, [])
    assert display_matrix(tmp_path / "b.mkv") == display_matrix(path)
    same(read(tmp_path / "b.mkv")[0], GREY)
    assert "rotation tag" in copy(path, tmp_path / "b.npy")[1][0]
    refused("rotation tag differs", path, turned_video(tmp_path / "c.mp4", (1, 0, 0, 1)), lossless=True)


def windows(path):
    header = pytest.importorskip("OpenEXR").File(str(path)).header()
    return np.ravel([header["dataWindow"], header["displayWindow"]]).tolist()


@pytest.mark.parametrize("lefts", [[-4], [3, 3, 3], [0, 10, -20]])
def test_exr_windows_come_back(tmp_path, lefts):
    exr, given = pytest.importorskip("OpenEXR"), folder_of(tmp_path / "in", {})
    for index, left in enumerate(lefts):
        boxes = {"dataWindow": [[left, 0], [left + 32, 18]], "displayWindow": [[0, 0], [32, 18]]}
        header = {key: tuple(np.array(box, np.int32)) for key, box in boxes.items()}
        exr.File(header, {"Z": METRES + index}).write(str(given / f"{index}.exr"))
    first = len(lefts) // 2
    copy(given, tmp_path / "out", first=first)
    same(read(tmp_path / "out"), read(given)[first:])
    for index in range(first, len(lefts)):
        assert windows(tmp_path / f"out/{index}.exr") == [lefts[index], 0, lefts[index] + 32, 18, 0, 0, 32, 18]
    assert "data window" in copy(given, tmp_path / "a.npy")[1][0]


def test_a_sequence_of_multi_part_exr_files(tmp_path):
    exr = pytest.importorskip("OpenEXR")
    for index in range(2):
        parts = [exr.Part({}, {"Y": METRES / 2}, "mask"), exr.Part({}, {"Z": METRES.copy()}, "depth")]
        exr.File(parts).write(str(tmp_path / f"{index}.exr"))
    same(read(tmp_path), np.stack([METRES] * 2))


def meaning(given):
    with source(given) as clip:
        return clip.metadata.kind, clip.metadata.unit


def test_a_source_says_what_it_knows_of_its_values(tmp_path):
    header = b"PIEH" + struct.pack("<ii", 33, 19)
    assert meaning(saved(tmp_path / "a.flo", header + flow()[0].tobytes())) == ("flow", 1)
    assert meaning(saved(tmp_path / "a.dpt", header + METRES.tobytes())) == ("depth", 1)
    assert meaning(png(METRES[..., None].view(np.uint8)[..., [2, 1, 0, 3]])) == ("depth", 1)
    assert meaning(video(tmp_path / "a.mkv", {"Disparity": ("gray", [GREY])})) == ("disparity", None)
    for key, kind in (("disp", "disparity"), ("left_disparities", "disparity"), ("displacement", None)):
        np.savez(tmp_path / "a.npz", **{key: METRES})
        assert meaning(tmp_path / "a.npz") == (kind, None)
