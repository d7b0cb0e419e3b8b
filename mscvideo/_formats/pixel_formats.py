"""Where FFmpeg's pixel formats keep their components, so that the stored codes can be read with no conversion."""

import re
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour
from mscvideo._formats.reading import ReadJob, take

# The columns and rows that share a chroma sample.
_SUBSAMPLING = {"410": (4, 4), "411": (4, 1), "420": (2, 2), "422": (2, 1), "440": (1, 2), "444": (1, 1)}
_PLANAR = re.compile(r"(?:gray|(gbra?)p|yuv([aj]?)(41[01]|42[02]|44[04])p)(f?)(9|1[0246]|32|64)?(msb)?")
_SEMI_PLANAR = {"nv12": "420UV", "nv21": "420VU", "nv16": "422UV", "nv20": "422UV", "nv24": "444UV", "nv42": "444VU"}
_MSB_SEMI_PLANAR = re.compile(r"p([024])(1[026])")
_PACKED_RGB = re.compile(r"(rgba?|bgra?|argb|abgr|0rgb|0bgr|rgb0|bgr0|ya)(?:(f)(16|32)|(8|16|24|48|64|96|128))?")
_PACKED_YUV = {  # the order of the words, and the bits at the top of each
    **{f"{order}422": (order.upper(), 8) for order in ("yuyv", "uyvy", "yvyu")},
    **{order: (order.upper(), 8) for order in ("ayuv", "uyva", "vuya", "vuyx")},
    **{f"y2{bits}": ("YUYV", bits) for bits in (10, 12, 16)},
    "uyyvyy411": ("UYYVYY", 8),
    "vyu444": ("VYU", 8),
    "ayuv64": ("AYUV", 16),
    "xv36": ("UYVX", 12),
    "xv48": ("UYVX", 16),
}
_BIT_FIELDS = {  # the components from the top of the word, their bits, and the bits below the last
    **{f"{order}{bits}{bits}{bits}": (order.upper(), bits, 0) for order in ("rgb", "bgr") for bits in (4, 5)},
    "x2rgb10": ("RGB", 10, 0),
    "x2bgr10": ("BGR", 10, 0),
    "xv30": ("VYU", 10, 0),
    "v30x": ("VYU", 10, 2),
}
_COLOUR_ONLY = re.compile(r"bayer_.*|xyzp?12|(rgb|bgr)(4|4_byte|8|565)")  # grey has unequal components in these


class Plane(NamedTuple):
    """A row is a series of groups of words. Each letter of `order` is a word, and a group spans `columns` pixels."""

    order: str
    columns: int = 1
    rows: int = 1  # of pixels, for each row of the plane


class PixelLayout(NamedTuple):
    name: str
    word: np.dtype
    bits: int  # of a component
    planes: tuple[Plane, ...]
    shift: int = 0  # the unused bits below a component
    fields: str = ""  # the components, from the top, if they share one word

    def shapes(self, width: int, height: int) -> list[tuple[int, int]]:
        """The rows of each plane, and the bytes of a row."""
        if self.bits == 1:
            return [(height, -(-width // 8))]
        return [
            (-(-height // rows), -(-width // columns) * len(order) * self.word.itemsize)
            for order, columns, rows in self.planes
        ]

    def frame_bytes(self, width: int, height: int) -> int:
        return sum(rows * length for rows, length in self.shapes(width, height))


def layout_of(name: str) -> PixelLayout | None:
    """None if the name is unknown."""
    base = re.sub(r"[lb]e$", "", name)

    def layout(word_bits: int, bits: int, planes: Sequence[Plane], shift: int = 0, kind: str = "u") -> PixelLayout:
        word = np.dtype(f"{'>' if name.endswith('be') else '<'}{kind}{-(-word_bits // 8)}")
        return PixelLayout(name, word, bits, tuple(planes), shift)

    if _COLOUR_ONLY.fullmatch(base):
        raise InputError(f"{colour.FALSE_COLOUR}: its pixel format, {name}, cannot hold grey exactly")
    if base in ("monob", "monow"):
        return layout(8, 1, [Plane("Y")])
    if base in _BIT_FIELDS:
        fields, bits, shift = _BIT_FIELDS[base]
        return layout(3 * bits, bits, [Plane("X")], shift)._replace(fields=fields)
    if base in _PACKED_YUV:
        order, bits = _PACKED_YUV[base]
        return layout(bits, bits, [Plane(order, order.count("Y"))], -bits % 8)
    if base in _SEMI_PLANAR:
        chroma, bits = _SEMI_PLANAR[base], 10 if base == "nv20" else 8
        return layout(bits, bits, [Plane("Y"), Plane(chroma[3:], *_SUBSAMPLING[chroma[:3]])])
    if match := _MSB_SEMI_PLANAR.fullmatch(base):
        columns, rows = _SUBSAMPLING[{"0": "420", "2": "422", "4": "444"}[match[1]]]
        return layout(16, int(match[2]), [Plane("Y"), Plane("UV", columns, rows)], 16 - int(match[2]))
    if match := _PLANAR.fullmatch(base):
        rgb, variant, chroma, floating, digits, msb = match.groups()
        planes, bits = [Plane(letter) for letter in (rgb or "Y").upper()], int(digits or 8)
        planes += [Plane(letter, *_SUBSAMPLING[chroma]) for letter in "UV"] if chroma else []
        planes += [Plane("A")] if variant == "a" else []
        if bits in (16, 32, 64) if floating else bits <= 32:
            return layout(bits, bits, planes, -bits % 8 if msb else 0, floating or "u")
    if match := _PACKED_RGB.fullmatch(base):
        order = match[1].upper()
        bits = int(match[3] or match[4] or 8) // (len(order) if match[4] and order != "YA" else 1)
        if bits in (8, 16, 32):
            return layout(bits, bits, [Plane(order)], kind=match[2] or "u")
    return None


def components(layout: PixelLayout, planes: Sequence[np.ndarray], width: int, job: ReadJob) -> dict[str, np.ndarray]:
    """The codes of each component, in the order YUVRGBA. `planes` are rows of bytes, as `shapes` gives them."""
    if layout.bits == 1:
        return {"Y": np.unpackbits(planes[0], axis=1, count=width)}
    named = {}
    if layout.fields:
        words, dtype = planes[0].view(layout.word), np.uint8 if layout.bits <= 8 else np.uint16
        for place, letter in enumerate(reversed(layout.fields)):
            named[letter] = (words >> layout.shift + place * layout.bits & (1 << layout.bits) - 1).astype(dtype)
    for (order, _, _), rows in zip(layout.planes, planes, strict=True):
        groups = rows.view(layout.word).reshape(len(rows), -1, len(order))
        for letter in set(order) - {"X", "0"}:
            places = [place for place, other in enumerate(order) if other == letter]
            words = groups[..., places].reshape(len(rows), -1)[:, :width] if len(places) > 1 else groups[..., places[0]]
            if layout.shift and (words & (1 << layout.shift) - 1).any():
                job.lose(f"it has more than the {layout.bits} bits of {layout.name}", "is the pixel format right?")
            named[letter] = words >> layout.shift if layout.shift else words
    return {letter: named[letter] for letter in "YUVRGBA" if letter in named}


def samples(named: dict[str, np.ndarray], bits: int, job: ReadJob) -> np.ndarray:
    """Depth from the luma or the grey, or flow from the first two components."""
    if bits % 8:
        job.bits = bits
    if "U" in named:
        return colour.from_yuv(named, bits, job)
    return colour.from_components(list(named.values()), list(named), job, 2**bits - 1 if bits < 16 else None)


def take_samples(
    file: BinaryIO, layout: PixelLayout, size: tuple[int, int], job: ReadJob, start: bytes = b""
) -> np.ndarray:
    """Reads a frame whose planes follow each other with no padding. `start` has been read already."""
    data, shapes = np.frombuffer(take(file, layout.frame_bytes(*size), start), np.uint8), layout.shapes(*size)
    parts = np.split(data, np.cumsum([rows * length for rows, length in shapes[:-1]], dtype=int))
    named = components(layout, [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)], size[0], job)
    if layout.bits % 8 and (highest := max(int(codes.max()) for codes in named.values())) >> layout.bits:
        raise InputError(f"it holds the value {highest}, too large for {layout.name}: is the pixel format right?")
    return samples(named, layout.bits, job)
