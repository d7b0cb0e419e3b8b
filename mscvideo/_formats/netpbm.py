"""PBM, PGM, PPM, PAM, PFM and PHM. Values are kept as stored, whatever the header's maximum or scale."""

import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour, packing, pixel_formats
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, take_array
from mscvideo._formats.writing import Writer

_COMPONENTS = {b"P2": 1, b"P3": 3, b"P5": 1, b"P6": 3, b"Pf": 1, b"PF": 3, b"Ph": 1, b"PH": 3}
_ASCII, _BITMAPS, _PAM = (b"P1", b"P2", b"P3"), (b"P1", b"P4"), b"P7"
_FLOATS = {b"Pf": "f4", b"PF": "f4", b"Ph": "f2", b"PH": "f2"}
_COMPONENT_NAMES = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}
_LONGEST_WORD, _LONGEST_LINE = 64, 1024
_DAMAGED = "its header is damaged or ends early"


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """Reads one picture, or several concatenated ones."""
    job.count = 1 if file.seekable() else None
    while magic := _word(file)[0]:
        if magic == _PAM:
            shape, max_value = _pam_header(file)
            yield Frame(_samples(_integers(file, shape, max_value, False, job), job, max_value))
            continue
        if magic not in (*_COMPONENTS, *_BITMAPS):
            raise InputError("the file is longer than its header says, or is damaged")
        words = _header_words(file, 2 if magic in _BITMAPS else 3)
        width, height = map(_integer, words[:2])
        check_size(width, height)
        if magic in _BITMAPS:
            yield Frame(_bitmap(file, width, height, magic in _ASCII, job))
        elif magic in _FLOATS:
            yield Frame(
                _samples(_floats(file, (height, width, _COMPONENTS[magic]), _FLOATS[magic], words[2], job), job)
            )
        else:
            max_value = _integer(words[2])
            pixels = _integers(file, (height, width, _COMPONENTS[magic]), max_value, magic in _ASCII, job)
            with_chroma = magic == b"P5" and job.name.lower().endswith(".pgmyuv")
            yield Frame(_luma(pixels[..., 0], max_value, job) if with_chroma else _samples(pixels, job, max_value))


def _header_words(file: BinaryIO, count: int) -> list[bytes]:
    words, ends = zip(*(_word(file) for _ in range(count)), strict=True)
    if ends[-1] == b"\r" and _line_feed_follows(file):
        file.read(1)
    return list(words)


def _bitmap(file: BinaryIO, width: int, height: int, is_ascii: bool, job: ReadJob) -> np.ndarray:
    job.note("the stored bits are kept, in which 1 is black")
    if not is_ascii:
        bits = np.unpackbits(take_array(file, (height, -(-width // 8)), "u1"), axis=1, count=width)
    elif (bits := _ascii_values(file, (height, width), rb"\S").astype(np.uint8)).max() > 1:  # blanks are optional
        raise InputError("it has a value that is neither 0 nor 1")
    return pixel_formats.samples({"Y": bits}, 1, job)


def _luma(rows: np.ndarray, max_value: int, job: ReadJob) -> np.ndarray:
    """FFmpeg's PGMYUV has the two planes of 4:2:0 chroma side by side, below the luma."""
    if len(rows) % 3 or rows.shape[1] % 2 or max_value < 255:
        raise InputError("it does not have the size or the maximum of a PGMYUV picture")
    luma, chroma = np.split(rows, [len(rows) // 3 * 2])
    return colour.from_yuv(dict(zip("YUV", [luma, *np.hsplit(chroma, 2)], strict=True)), max_value.bit_length(), job)


def _pam_header(file: BinaryIO) -> tuple[tuple[int, int, int], int]:
    """The picture's shape and maximum."""
    fields = {}
    while (line := file.readline(_LONGEST_LINE)).strip() != b"ENDHDR":
        if line.strip() == b"332":
            raise InputError(f"{colour.FALSE_COLOUR}: it is a thumbnail of the program xv")
        if not line.endswith(b"\n"):
            raise InputError(_DAMAGED)
        if len(words := line.split()) == 2:
            fields[words[0]] = words[1]
    height, width, components, max_value = (
        _integer(fields.get(key, b"")) for key in (b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL")
    )
    check_size(width, height)
    if fields.get(b"TUPLTYPE", b"").startswith(b"CMYK"):
        raise InputError(f"{colour.FALSE_COLOUR}: its components are CMYK")
    if components not in _COMPONENT_NAMES:
        raise InputError(f"it has {components} samples a pixel, so it is not depth or flow")
    return (height, width, components), max_value


def _word(file: BinaryIO) -> tuple[bytes, bytes]:
    """The header's next word, and the blank that ends it."""
    word = b""
    while (byte := file.read(1)) and not (word and byte.isspace()):
        if byte == b"#":
            while file.read(1) not in (b"\n", b"\r", b""):
                pass
            if word:
                break
        elif not byte.isspace():
            word += byte
        if len(word) > _LONGEST_WORD:
            raise InputError("the file is longer than its header says, or is damaged")
    return word, byte


def _line_feed_follows(file: BinaryIO) -> bool:
    return getattr(file, "peek", lambda size: b"")(1)[:1] == b"\n"


def _integer(word: bytes) -> int:
    if not word.isdigit():
        raise InputError(_DAMAGED)
    return int(word)


def _floats(file: BinaryIO, shape: tuple[int, int, int], dtype: str, word: bytes, job: ReadJob) -> np.ndarray:
    try:
        scale = float(word)
    except ValueError:
        raise InputError(_DAMAGED) from None
    if scale == 0 or not math.isfinite(scale):
        raise InputError(_DAMAGED)
    if abs(scale) != 1:
        job.note(f"the PFM scale {abs(scale):g} is not applied: the stored values are kept")
    job.keep_header("pfm_scale", None if abs(scale) == 1 else abs(scale), "the PFM scale")
    return take_array(file, shape, ("<" if scale < 0 else ">") + dtype)[::-1]


def _integers(file: BinaryIO, shape: tuple[int, int, int], max_value: int, is_ascii: bool, job: ReadJob) -> np.ndarray:
    if not 0 < max_value < 65536:
        raise InputError(_DAMAGED)
    dtype = np.dtype("u1" if max_value < 256 else "<u2" if job.options.pix_fmt == "gray16le" else ">u2")
    pixels = _ascii_values(file, shape) if is_ascii else take_array(file, shape, dtype)
    if not is_ascii and max_value > 255 and job.options.pix_fmt is None and _looks_swapped(pixels):
        raise InputError(
            "it reads as noise, and seems to be little-endian against the PGM specification; "
            "pass --pix-fmt gray16le to read it so, or gray16be if it is not"
        )
    if pixels.max() > max_value:
        raise InputError(f"it holds the value {pixels.max()}, above its header's maximum of {max_value}")
    job.keep_header("pgm_maximum", None if max_value in (255, 65535) else max_value, "the header's maximum")
    return pixels.astype(dtype, copy=False)


def _ascii_values(file: BinaryIO, shape: tuple[int, ...], value: bytes = rb"\S+") -> np.ndarray:
    words = re.findall(value, re.sub(rb"#[^\r\n]*", b"", file.read()))
    if len(words) != math.prod(shape):
        raise InputError(f"it has {len(words)} values, and its header says {math.prod(shape)}")
    if not all(word.isdigit() and len(word) < 10 for word in words):
        raise InputError("it has a value that is not a whole number from 0 to 65535")
    return np.array([int(word) for word in words]).reshape(shape)


def _looks_swapped(pixels: np.ndarray) -> bool:
    """Whether the picture seems little-endian: its high bytes are noisy, and it is far smoother byte-swapped."""
    if np.count_nonzero(np.bincount(pixels.ravel() >> 8)) < 32 or np.ptp(pixels & 255) == 0:
        return False
    stored, swapped = (np.abs(np.diff(order.ravel().astype(np.int32))).sum() for order in (pixels, pixels.byteswap()))
    return bool(stored > 4 * swapped)


def _samples(pixels: np.ndarray, job: ReadJob, max_value: int | None = None) -> np.ndarray:
    components = list(pixels.transpose(2, 0, 1))
    spare_third = pixels.dtype.kind == "f" and len(components) == 3 and not components[2].any()
    if spare_third and job.options.flow is None and job.options.channel is None and not colour.same(components):
        return colour.first_two(dict(zip("RGB", components, strict=True)), job)
    white = max_value if pixels.itemsize == 1 else None
    return colour.from_components(components, _COMPONENT_NAMES[len(components)], job, white)


class PgmWriter(Writer):
    def write(self, frame: Frame) -> None:
        (height, width), dtype = frame.samples.shape, frame.samples.dtype
        max_value = packing.stored_code(self.plan.metadata.extra, "pgm_maximum", dtype)
        # The maximum also says whether a sample takes one byte or two.
        if not max_value or max_value < frame.samples.max() or (max_value > 255) != (dtype.itemsize == 2):
            max_value = np.iinfo(dtype).max
        self.file.write(b"P5\n%d %d\n%d\n" % (width, height, max_value))
        self.file.write(frame.samples.astype(dtype.newbyteorder(">")).tobytes())


class PfmWriter(Writer):
    def write(self, frame: Frame) -> None:
        flow, extra = frame.samples.ndim == 3, self.plan.metadata.extra
        third, scale = (
            extra[key] if isinstance(extra.get(key), float) else 0 for key in ("third_channel", "pfm_scale")
        )
        pixels = packing.with_flat_channel(frame.samples, third if flow else None)
        self.file.write(b"%s\n%d %d\n" % (b"PF" if flow else b"Pf", pixels.shape[1], pixels.shape[0]))
        self.file.write(b"%r\n" % -abs(scale or 1.0))
        self.file.write(pixels[::-1].astype("<f4").tobytes())
