"""Every pixel format of FFmpeg, and the picture formats that it reads."""

import ctypes
import re
import struct

import av
import numpy as np
import pytest
from av.video.format import names
from sample_files import depth, read, refused, same, saved, source, video

from mscvideo import InputError
from mscvideo._formats import planes
from mscvideo._formats.reading import ReadJob, ReadOptions

GREY, WIDE = depth("uint8")[0], depth()[0]
SOFTWARE = [name for name in sorted(names) if av.VideoFormat(name).components]
COLOUR_ONLY = [name for name in SOFTWARE if re.match(r"bayer|xyz|(rgb|bgr)(4$|4_|8|565)", name)]


def random_frame(name):
    frame, random = av.VideoFrame(13, 7, name), np.random.default_rng(1)
    for plane in frame.planes:
        plane.update(random.bytes(plane.buffer_size))
    return frame


def by_ffmpeg(frame, index):
    """A component, as FFmpeg's own table of pixel formats gives it."""
    library = ctypes.CDLL(av._core.__file__)
    if not hasattr(library, "av_read_image_line2"):
        pytest.skip("FFmpeg's functions cannot be called here")
    library.av_pix_fmt_desc_get.restype = ctypes.c_void_p
    table = ctypes.c_void_p(library.av_pix_fmt_desc_get(int(frame.format)))
    data = (ctypes.c_void_p * 4)(*(plane.buffer_ptr for plane in frame.planes))
    strides = (ctypes.c_int * 4)(*(plane.line_size for plane in frame.planes))
    component = frame.format.components[index]
    codes = np.zeros((component.height, component.width), np.uint32)
    for y, row in enumerate(codes):
        library.av_read_image_line2(ctypes.c_void_p(row.ctypes.data), data, strides, table, 0, y, index, len(row), 0, 4)
    return codes


# FFmpeg's table gives the luma of uyyvyy411 an even step, which it does not have.
@pytest.mark.parametrize("name", sorted(set(SOFTWARE) - {*COLOUR_ONLY, "pal8", "uyyvyy411"}))
def test_components_are_where_ffmpeg_keeps_them(name):
    frame = random_frame(name)
    found = list(planes.components(frame, ReadJob(ReadOptions())).values())
    assert len(found) == len(frame.format.components)
    for index, codes in enumerate(found):
        assert (codes.dtype.kind == "f") == bool(re.search("f(16|32)", name))
        codes = codes.view(codes.dtype.str.replace("f", "u")).astype(np.uint32)
        same(codes & 2 ** frame.format.components[index].bits - 1, by_ffmpeg(frame, index))


@pytest.mark.parametrize("name", COLOUR_ONLY)
def test_formats_without_exact_grey_are_refused_by_name(name):
    with pytest.raises(InputError, match=f"false-colour.*{name}"):
        planes.samples(av.VideoFrame(8, 4, name), ReadJob(ReadOptions()))


@pytest.mark.parametrize(
    ("pix_fmt", "data", "luma"),
    [
        ("uyvy422", bytes([128, 1, 128, 2, 128, 3, 128, 0]), [1, 2, 3]),
        ("uyyvyy411", bytes([128, 1, 2, 128, 3, 4, 128, 5, 0, 128, 0, 0]), [1, 2, 3, 4, 5]),
        ("nv21", bytes([1, 2, 3, 128, 128, 128, 128]), [1, 2, 3]),
        ("p010be", struct.pack(">4H", 1000 << 6, 3 << 6, 32768, 32768), [1000, 3]),
        ("rgb555le", struct.pack("<2H", 0x421 * 31, 0x421 * 7), [31, 7]),
        ("gray32be", struct.pack(">2I", 2**32 - 1, 70_000), [2**32 - 1, 70_000]),
        ("rgbf16le", np.repeat([1.5, -900], 3).astype("<f2").tobytes(), [1.5, -900]),
        ("monow", bytes([0b10100000]), [1, 0, 1]),
    ],
)
def test_raw_frames(pix_fmt, data, luma):
    assert read(2 * data, size=(len(luma), 1), pix_fmt=pix_fmt, lossless=True).tolist() == [[luma]] * 2


def test_bits_below_the_samples_are_not_dropped_silently():
    data = struct.pack("<4H", 1001, 3, 32768, 32768)
    refused("more than the 10 bits", data, size=(2, 1), pix_fmt="p010le", lossless=True)


def test_a_tint_is_measured_against_the_highest_code():
    refused("false-colour", struct.pack("<2H", 9 << 10, 9), size=(2, 1), pix_fmt="rgb555le")
    refused("false-colour", b"P3 2 1 15  9 0 0  0 0 9")
    with source(struct.pack("<3H", 700, 710, 690), size=(1, 1), pix_fmt="gbrp10le") as clip:
        assert (clip.first.samples.item(), clip.metadata.bits) == (700, 10)
        assert "slight tint" in clip.notes[0]


@pytest.mark.parametrize(("space", "others"), [("411", [128] * 4), ("444alpha", [128] * 10 + [255] * 5)])
def test_rare_y4m(space, others):
    data = f"YUV4MPEG2 W5 H1 C{space}\nFRAME\n".encode() + bytes([1, 2, 3, 4, 5, *others])
    assert read(data, lossless=True).tolist() == [[[1, 2, 3, 4, 5]]]


def picture(path, codec, pix_fmt, frames=(GREY,), options=None):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 25, options or {})
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = *frames[0].shape, pix_fmt
        count = 1 if pix_fmt.startswith("gray") else len(av.VideoFormat(pix_fmt).components)
        for index, codes in enumerate(frames):
            frame = planes.to_frame([np.dstack([codes] * min(count, 3) + [0 * codes + 255] * (count > 3))], pix_fmt)
            frame.pts = index
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("suffix", "codec", "pix_fmt"),
    [
        ("bmp", "bmp", "gray"),
        ("bmp", "bmp", "bgr24"),
        ("dpx", "dpx", "gray16be"),
        ("fits", "fits", "gray16be"),
        ("gif", "gif", "gray"),
        ("jls", "jpegls", "gray16le"),
        ("pcx", "pcx", "gray"),
        ("pix", "alias_pix", "gray"),
        ("qoi", "qoi", "rgba"),
        ("ras", "sunrast", "gray"),
        ("sgi", "sgi", "gray16be"),
        ("tga", "targa", "gray"),
        ("webp", "libwebp", "bgra"),
        ("xwd", "xwd", "rgb24"),
    ],
)
def test_pictures(tmp_path, suffix, codec, pix_fmt):
    if codec not in av.codecs_available:
        pytest.skip(f"this FFmpeg cannot write {codec}")
    codes, options = WIDE if "16" in pix_fmt else GREY, {"lossless": "1"} if suffix == "webp" else None
    with source(picture(tmp_path / f"a.{suffix}", codec, pix_fmt, [codes], options), lossless=True) as clip:
        same(clip.first.samples, codes)
        assert (clip.count, clip.first.time, clip.rate) == (1, None, None)


def test_animated_png(tmp_path):
    data = picture(tmp_path / "a.apng", "apng", "gray16be", depth()).read_bytes()
    same(read(data), depth())
    same(read(saved(tmp_path / "a.png", data)), depth())
    for length in (data.rindex(b"fcTL") - 4, len(data) - 40):
        refused("ends early|damaged", data[:length])


@pytest.mark.parametrize("name", sorted(set(SOFTWARE) - {*COLOUR_ONLY, "pal8"}))
def test_rows_from_the_bottom(name):
    frame, graph = random_frame(name), av.filter.Graph()
    first = graph.add("buffer", video_size="13x7", pix_fmt=name, time_base="1")
    graph.link_nodes(first, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    flipped = graph.vpull()
    assert flipped.planes[0].line_size < 0
    upright, found = (planes.components(each, ReadJob(ReadOptions())) for each in (frame, flipped))
    assert {key: codes.tobytes() for key, codes in found.items()} == {
        key: codes[::-1].tobytes() for key, codes in upright.items()
    }


@pytest.mark.parametrize("bits", [8, 24])
def test_an_uncompressed_avi_is_the_right_way_up(tmp_path, bits):
    def chunk(name, *parts):
        return name + struct.pack("<I", sum(map(len, parts))) + b"".join(parts)

    frames = depth("uint8", 3, 19, 36)
    palette = np.arange(256, dtype=np.uint8).repeat(4).tobytes() if bits == 8 else b""
    stream = chunk(b"strh", struct.pack("<4s4s12x4I20x", b"vids", b"DIB ", 1, 25, 0, 3))
    layout = chunk(b"strf", struct.pack("<3I2H24x", 40, 36, 19, 1, bits), palette)
    main = chunk(b"avih", struct.pack("<I12x6I16x", 40_000, 3, 0, 1, 0, 36, 19))
    header = chunk(b"LIST", b"hdrl", main, chunk(b"LIST", b"strl", stream, layout))
    pictures = [chunk(b"00db", frame[::-1].repeat(bits // 8).tobytes()) for frame in frames]
    path = saved(tmp_path / "a.avi", chunk(b"RIFF", b"AVI ", header, chunk(b"LIST", b"movi", *pictures)))
    with av.open(str(path)) as file:
        assert next(file.decode()).planes[0].line_size < 0
    same(read(path, lossless=True), frames)


def test_decoders_that_change_values(tmp_path):
    codes = depth(max_value=4095)[0]
    same(read(saved(tmp_path / "a.pgx", b"PG ML + 12 33 19\n" + codes.astype(">u2").tobytes()))[0], codes)
    refused("PGX with signed", saved(tmp_path / "b.pgx", b"PG ML - 12 33 19\n" + codes.astype(">u2").tobytes()))
    fits = picture(tmp_path / "a.fits", "fits", "gray").read_bytes()
    refused("rescale.*FITS", saved(tmp_path / "b.fits", fits.replace(b"DATAMAX", b"HIGHEST")))
    targa = struct.pack("<2xB9xHHBB", 3, 33, 19, 16, 32) + WIDE.tobytes()
    refused("TGA with 16 bits", saved(tmp_path / "a.tga", targa))


@pytest.mark.parametrize(
    "data",
    [
        b"P1\n# mask\n10 2\n1 0 1 1 0 0 0 0 0 1\n0 0 0 0 0 0 0 0 1 1\n",
        b"P1 10 2 1011000001 # first row\n0000000011",
        b"P4\n10 2\n\xb0\x7f\x00\xc0",
    ],
)
def test_bitmaps(data):
    with source(data, lossless=True) as clip:
        assert clip.first.samples.tolist() == [[1, 0, 1, 1, 0, 0, 0, 0, 0, 1], [0] * 8 + [1, 1]]
        assert (clip.metadata.bits, clip.layout.dtype) == (1, np.uint8)
    refused("ends early|header says", data[:-2])


def test_other_netpbm(tmp_path):
    refused("neither 0 nor 1", b"P1 2 1 1 2")
    refused("CMYK", b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 4\nMAXVAL 255\nTUPLTYPE CMYK\nENDHDR\n\5\5\5\0")
    refused("thumbnail", b"P7 332\n#END_OF_COMMENTS\n1 1 255\n\0")
    with_chroma = saved(tmp_path / "a.pgmyuv", b"P5 2 3 255\n" + bytes([1, 2, 3, 4, 128, 128]))
    assert read(with_chroma, lossless=True).tolist() == [[[1, 2], [3, 4]]]


def test_other_tiff(tmp_path):
    tifffile, path, neutral = pytest.importorskip("tifffile"), tmp_path / "a.tif", np.full_like(GREY, 128)
    for pixels, options, expected in [
        (GREY > 99, {}, (GREY > 99).astype(np.uint8)),
        (np.dstack([WIDE, 0 * WIDE + 65535]), {"photometric": "minisblack", "extrasamples": ["unassalpha"]}, WIDE),
        (np.dstack([GREY, neutral, neutral]), {"photometric": "ycbcr", "subsampling": (1, 1)}, GREY),
    ]:
        tifffile.imwrite(path, pixels, **options)
        same(read(path, lossless=True)[0], expected)
    tifffile.imwrite(path, np.dstack([GREY, GREY, GREY, 0 * GREY]), photometric="separated")
    refused("CMYK", path)


def test_a_video_that_was_cut_without_coding_it_again(tmp_path):
    options = {"x264-params": "open-gop=1:keyint=10:min-keyint=10:bframes=3:b-adapt=0:scenecut=0"}
    whole = video(tmp_path / "a.mkv", {"": ("yuv420p", depth("uint8", 30, 32, 64))}, "libx264", options=options)

    def cut(after_keyframe):
        with av.open(str(whole)) as given, av.open(str(tmp_path / "b.mkv"), "w") as file:
            stream = file.add_stream_from_template(given.streams.video[0])
            packets = [packet for packet in given.demux() if packet.size]
            start = [index for index, packet in enumerate(packets) if packet.is_keyframe][1]
            for packet in packets[start + after_keyframe :]:
                packet.stream = stream
                file.mux(packet)
        return tmp_path / "b.mkv"

    with source(cut(0)) as clip:
        same(np.stack([frame.samples for frame in clip]), read(whole)[10:])
        assert "left out" in clip.notes[0]
    refused("does not begin with a keyframe", cut(2))
