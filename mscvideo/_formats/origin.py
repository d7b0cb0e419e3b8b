"""Picks the output that is most like the files that a clip came from."""

import os

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._formats.outputs import FORMATS, Format, by_suffix
from mscvideo._formats.packing import PACKINGS
from mscvideo._metadata import Metadata

_PLANAR_BITS, _PNG_BITS = (9, 10, 12), (1, 2, 4)


class Origin:
    """What the metadata says of the source's format. `converted`: the user asks for another unit or dtype."""

    def __init__(self, layout: Layout, metadata: Metadata, converted: bool) -> None:
        extra = metadata.extra
        self._flow, self._whole = layout.channels == 2, layout.dtype.kind == "u"
        self._rgb_codes = self._flow and self._whole and "third_channel" in extra
        self._format = None if converted else FORMATS.get(str(extra.get("format")))
        packed = FORMATS[extra["packing"]] if extra.get("packing") in PACKINGS else None
        self._packed = packed if packed and (packed.flow if self._flow else packed.depth and not converted) else None

    def folder_format(self, name: str | None) -> Format:
        """The format for a folder of frames, the first of which has this name."""
        if self._packed:
            return self._packed
        chosen = by_suffix(os.path.splitext(name or "")[1])
        if chosen and chosen.frame and (chosen.clip or not (self._flow and self._whole)):
            return self.variant(chosen)
        if self._whole:
            return FORMATS["png" if self._rgb_codes or not self._flow else "npy"]
        return FORMATS["flo" if self._flow else "npy"]

    def variant(self, chosen: Format) -> Format:
        """Picks among the formats that share a suffix with `chosen`."""
        if (original := self._packed or self._format) and chosen.suffixes[0] in original.suffixes:
            return original
        return FORMATS["kitti"] if chosen.name == "png" and self._flow and not self._rgb_codes else chosen


def narrow_bits(chosen: Format, layout: Layout, metadata: Metadata) -> int | None:
    """The source's bit depth, if it is less than the dtype's and the format can state it."""
    if chosen.planar and layout.dtype == np.uint16 and metadata.bits in _PLANAR_BITS:
        return metadata.bits
    grey_png = chosen.name == "png" and layout.channels == 1
    return metadata.bits if grey_png and layout.dtype == np.uint8 and metadata.bits in _PNG_BITS else None
