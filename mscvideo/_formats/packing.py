"""Packings: the ways in which data sets store flow or wide depth values in the integer samples of a picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mscvideo._errors import InputError, OutputError
from mscvideo._formats.convert import ValueSet
from mscvideo._formats.reading import ReadJob

FLOW_PACKINGS = ("kitti", "dsec", "vkitti")
_BYTE_ORDERS = {"rgb24": "RGB", "bgr24": "BGR"}  # highest byte first
GREY_PACKINGS = ("sun3d", "half")
PACKINGS = (*FLOW_PACKINGS, "sun3d", *_BYTE_ORDERS, "half")

_MAX_CODE, _ZERO_CODE = 65535, 32768
_CODES_PER_PIXEL = {"kitti": 64, "dsec": 128}
_VALID_MARKS = {"kitti": 1, "dsec": 1, "vkitti": _MAX_CODE}  # the third channel of a valid pixel
_QUIET_NAN = 0x7FC00000  # of float32; the low bits are free
_SUN3D_ROTATION = 3  # bits


def value_set(packing: str, width: int, height: int) -> ValueSet:
    """The values that a packing holds."""
    if packing in _CODES_PER_PIXEL:
        step = 1 / _CODES_PER_PIXEL[packing]
        return ValueSet(np.dtype(np.float32), step, -_ZERO_CODE * step, (_MAX_CODE - _ZERO_CODE) * step)
    if packing == "vkitti":  # u = (2 code / 65535 - 1)(W - 1), and v likewise with H
        if min(width, height) < 2:
            raise OutputError("vkitti needs frames of at least 2x2")
        reach = np.array([width - 1.0, height - 1.0])
        return ValueSet(np.dtype(np.float32), 2 * reach / _MAX_CODE, -reach, reach)
    if packing in _BYTE_ORDERS:
        return ValueSet.of("uint32", 24)
    return ValueSet.of("float16" if packing == "half" else "uint16")


def unpack_grey(codes: np.ndarray, packing: str, job: ReadJob) -> np.ndarray:
    if codes.ndim != 2 or codes.dtype.name != "uint16":
        raise InputError(f"--packing {packing} is for 16-bit grey pictures, and this is not one")
    job.extra["packing"], codes = packing, codes.astype(np.uint16)
    if packing == "half":
        return codes.view(np.float16)
    job.kind, job.unit = "depth", 0.001
    return codes >> _SUN3D_ROTATION | codes << 16 - _SUN3D_ROTATION


def unpack_colour(named: Mapping[str, np.ndarray], packing: str, job: ReadJob) -> np.ndarray:
    """Flow in pixels, or 24-bit codes as float32, from the components R, G, B and perhaps A."""
    bits = 16 if packing in FLOW_PACKINGS else 8
    if "B" not in named or named["B"].dtype.name != f"uint{bits}":
        raise InputError(f"--packing {packing} is for {bits}-bit RGB pictures, and this is not one")
    job.extra["packing"], job.unpacked = packing, True
    if "A" in named:
        job.keep_flat("alpha", named["A"], "its alpha channel")
    if packing in FLOW_PACKINGS:
        return _unpack_flow(np.stack([named["R"], named["G"]], axis=-1), named["B"], packing, job)
    high, middle, low = (named[letter].astype(np.uint32) for letter in _BYTE_ORDERS[packing])
    return (high << 16 | middle << 8 | low).astype(np.float32)


def _unpack_flow(codes: np.ndarray, third: np.ndarray, packing: str, job: ReadJob) -> np.ndarray:
    """Invalid pixels become NaN. For lossless coding, the low bits of each NaN keep the code that was there."""
    height, width = third.shape
    if packing == "vkitti" and min(width, height) < 2:
        raise InputError("--packing vkitti needs frames of at least 2x2")
    valid, job.unit = third != 0, 1.0
    marks = third[valid]
    mark = job.extra.setdefault("valid_mark", int(marks[0]) if marks.size else _VALID_MARKS[packing])
    if (odd := marks[marks != mark]).size:
        job.lose(
            f"its third channel marks valid pixels with both {mark} and {odd[0]}, and only one mark can be kept",
            "without --lossless any mark but 0 counts as valid",
        )
    if not marks.size:
        job.note("a frame has no valid pixel; if the third channel is unused, leave out --packing")
    grid = value_set(packing, width, height)
    flow = (codes * grid.step + grid.low).astype(np.float32)
    payload = codes[~valid].astype(np.uint32) ^ _ZERO_CODE if job.options.lossless else 0
    flow.view(np.uint32)[~valid] = _QUIET_NAN | payload
    return flow


def pack(samples: np.ndarray, packing: str, extra: Mapping[str, Any]) -> np.ndarray:
    """The picture for samples that are in the packing's value set. `extra` is the clip's."""
    if packing == "half":
        return samples.view(np.uint16)
    if packing == "sun3d":
        return samples << _SUN3D_ROTATION | samples >> 16 - _SUN3D_ROTATION
    extra = extra if extra.get("packing") == packing else {}
    if packing in FLOW_PACKINGS:
        pixels = _pack_flow(samples, packing, stored_code(extra, "valid_mark", np.uint16) or _VALID_MARKS[packing])
    else:
        shifts = [16 - 8 * _BYTE_ORDERS[packing].index(letter) for letter in "RGB"]
        pixels = np.stack([(samples >> shift).astype(np.uint8) for shift in shifts], axis=-1)
    return with_flat_channel(pixels, stored_code(extra, "alpha", pixels.dtype))


def _pack_flow(flow: np.ndarray, packing: str, mark: int) -> np.ndarray:
    grid, unknown = value_set(packing, flow.shape[1], flow.shape[0]), np.isnan(flow)
    codes = np.rint((np.where(unknown, 0, flow).astype(np.float64) - grid.low) / grid.step).astype(np.uint16)
    codes[unknown] = flow.view(np.uint32)[unknown].astype(np.uint16) ^ _ZERO_CODE
    return np.dstack([codes, np.where(unknown.any(axis=-1), 0, mark).astype(np.uint16)])


def stored_code(extra: Mapping[str, Any], key: str, dtype: Any) -> int | None:
    """An entry of `extra`, if it is a sample of this unsigned dtype."""
    code = extra.get(key)
    return code if isinstance(code, int) and 0 <= code <= np.iinfo(dtype).max else None


def with_flat_channel(pixels: np.ndarray, value: float | None) -> np.ndarray:
    return pixels if value is None else np.dstack([pixels, np.full(pixels.shape[:2], value, pixels.dtype)])
