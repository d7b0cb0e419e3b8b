"""PGM, PPM and PFM. Values are kept as stored, whatever the header's maximum or scale."""

import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, take_array
from mscvideo._formats.writing import Writer

_COMPONENTS = {b"P2": 1, b"P5": 1, b"P6": 3, b"Pf": 1, b"PF": 3}
_LONGEST_WORD = 64
_DAMAGED = "its header is damaged or ends early"


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """Reads one picture, or several concatenated ones."""
    job.count = 1 if file.seekable() else None
    while magic := _word(file)[0]:
        if magic not in _COMPONENTS:
            raise InputError("the file is longer than its header says, or is damaged")
        width, height = _integer(_word(file)[0]), _integer(_word(file)[0])
        check_size(width, height)
        last, end = _word(file)
        if end == b"\r" and _line_feed_follows(file):
            file.read(1)
        shape = (height, width, _COMPONENTS[magic])
        if magic in (b"Pf", b"PF"):
            pixels = _floats(file, shape, last, job)
        else:
            pixels = _integers(file, shape, _integer(last), magic == b"P2", job)
        yield Frame(_samples(pixels, job))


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


def _floats(file: BinaryIO, shape: tuple[int, int, int], word: bytes, job: ReadJob) -> np.ndarray:
    try:
        scale = float(word)
    except ValueError:
        raise InputError(_DAMAGED) from None
    if scale == 0 or not math.isfinite(scale):
        raise InputError(_DAMAGED)
    if abs(scale) != 1:
        job.note(f"the PFM scale {abs(scale):g} is not applied: the stored values are kept")
    return take_array(file, shape, "<f4" if scale < 0 else ">f4")[::-1]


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
    return pixels.astype(dtype, copy=False)


def _ascii_values(file: BinaryIO, shape: tuple[int, int, int]) -> np.ndarray:
    words = re.sub(rb"#[^\r\n]*", b"", file.read()).split()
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


def _samples(pixels: np.ndarray, job: ReadJob) -> np.ndarray:
    components = list(pixels.transpose(2, 0, 1))
    spare_third = pixels.dtype.kind == "f" and len(components) == 3 and not components[2].any()
    if spare_third and job.options.flow is None and job.options.channel is None and not colour.same(components):
        return colour.pair(components)
    return colour.from_components(components, "RGB" if len(components) == 3 else "Y", job)


class PgmWriter(Writer):
    def write(self, frame: Frame) -> None:
        (height, width), dtype = frame.samples.shape, frame.samples.dtype
        self.file.write(b"P5\n%d %d\n%d\n" % (width, height, np.iinfo(dtype).max))
        self.file.write(frame.samples.astype(dtype.newbyteorder(">")).tobytes())


class PfmWriter(Writer):
    def write(self, frame: Frame) -> None:
        flow = frame.samples.ndim == 3
        pixels = np.pad(frame.samples, ((0, 0), (0, 0), (0, 1))) if flow else frame.samples
        self.file.write(b"%s\n%d %d\n-1.0\n" % (b"PF" if flow else b"Pf", pixels.shape[1], pixels.shape[0]))
        self.file.write(pixels[::-1].astype("<f4").tobytes())
