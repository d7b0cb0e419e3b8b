"""The formats that can be written, and what each holds."""

import importlib
from typing import NamedTuple

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import OutputError
from mscvideo._formats import packing, yuv
from mscvideo._formats.convert import ValueSet
from mscvideo._formats.writing import Writer

_WHOLE, _SINGLE, _HALF_OR_SINGLE = ("uint8", "uint16"), ("float32",), ("float16", "float32")
HDF5 = (".h5", ".hdf5", ".hdf", ".flo5", ".dsp5")
DTYPES = (*_WHOLE, "float16", "float32", "float64")


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    depth: tuple[str, ...]  # the dtypes that it holds, narrowest first
    flow: tuple[str, ...]
    clip: str | None = None  # the writer of a whole clip, as module.Class
    frame: str | None = None  # the writer of one frame a file
    seeks: bool = False
    planar: bool = False  # it is described by a pixel format
    timed: bool = False

    def writer(self, whole_clip: bool) -> type[Writer]:
        module, _, name = ((self.clip if whole_clip else None) or self.frame or self.clip or "").rpartition(".")
        return getattr(importlib.import_module(f"mscvideo._formats.{module}"), name)

    def value_set(self, layout: Layout, dtype: str | None, pix_fmt: str | None) -> ValueSet:
        """The values to convert to: the user's choice, or else the narrowest dtype that loses nothing."""
        kind = "depth" if layout.channels == 1 else "flow"
        dtypes = getattr(self, kind)
        if not dtypes:
            raise OutputError(f"{self.name} cannot hold {kind}; try {'.flo' if kind == 'flow' else '.pfm'} or .npy")
        pixels = yuv.parse(pix_fmt) if pix_fmt else None
        if pixels and dtype not in (None, pixels.dtype.name):
            raise OutputError(f"--dtype {dtype} is at odds with the pixel format {pixels.name}")
        dtype = pixels.dtype.name if pixels else dtype
        if dtype is not None and dtype not in dtypes:
            raise OutputError(f"{self.name} holds {kind} as {' or '.join(dtypes)}, not as {dtype}")
        dtype = dtype or next((name for name in dtypes if np.can_cast(layout.dtype, name)), dtypes[-1])
        if self.name in packing.PACKINGS:
            return packing.value_set(self.name, layout.width, layout.height)
        return ValueSet.of(dtype, pixels.bits if pixels else None)


FORMATS = {
    entry.name: entry
    for entry in (
        Format("mkv", (".mkv",), _WHOLE, _WHOLE, "mkv.MkvWriter", planar=True, timed=True),
        Format("y4m", (".y4m",), _WHOLE, _WHOLE, "y4m.Y4mWriter", planar=True),
        Format("yuv", (".yuv",), _WHOLE, _WHOLE, "raw.RawWriter", planar=True),
        Format("colmap", (".bin",), _SINGLE, (), frame="colmap.ColmapWriter"),
        Format("raw", (".raw", ".gray", ".bin"), DTYPES, DTYPES, "raw.RawWriter", "raw.RawWriter", planar=True),
        Format("npy", (".npy",), DTYPES, DTYPES, "npy.NpyWriter", "npy.NpyFrameWriter", seeks=True),
        Format("npz", (".npz",), DTYPES, DTYPES, "npz.NpzWriter", "npz.NpzFrameWriter", timed=True),
        Format("npy.gz", (".npy.gz", ".gz"), DTYPES, DTYPES, "compressed.NpyGzWriter", "compressed.NpyGzFrameWriter"),
        Format(
            "hdf5",
            HDF5,
            DTYPES,
            DTYPES,
            "hdf5.writer.Hdf5Writer",
            "hdf5.writer.Hdf5FrameWriter",
            seeks=True,
            timed=True,
        ),
        Format("tiff", (".tif", ".tiff"), DTYPES, DTYPES, "tiff.TiffWriter", "tiff.TiffWriter", seeks=True),
        Format("png", (".png",), _WHOLE, _WHOLE, frame="png.PngWriter"),
        *(Format(name, (".png",), (), _SINGLE, frame="png.PackedWriter") for name in packing.FLOW_PACKINGS),
        Format("sun3d", (".png",), ("uint16",), (), frame="png.PackedWriter"),
        *(Format(name, (".png",), _SINGLE, (), frame="png.PackedWriter") for name in ("rgb24", "bgr24")),
        Format("half", (".png",), ("float16",), (), frame="png.PackedWriter"),
        Format("tartanair", (".png",), _SINGLE, (), frame="png.TartanAirWriter"),
        Format("pgm", (".pgm",), _WHOLE, (), frame="netpbm.PgmWriter"),
        Format("pfm", (".pfm",), _SINGLE, _SINGLE, frame="netpbm.PfmWriter"),
        Format("exr", (".exr",), _HALF_OR_SINGLE, _HALF_OR_SINGLE, frame="exr.ExrWriter", seeks=True),
        Format("flo", (".flo",), (), _SINGLE, frame="flo.FloWriter"),
        Format("dpt", (".dpt",), _SINGLE, (), frame="flo.FloWriter"),
    )
}


def by_suffix(suffix: str) -> Format | None:
    return next((entry for entry in FORMATS.values() if suffix.lower() in entry.suffixes), None)
