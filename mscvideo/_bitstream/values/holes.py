"""Holes, NaN, infinities and far markers: samples that are not measurements, and come back bit for bit."""

import functools

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.values.masks import MaskCoder
from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import Layout
from mscvideo._errors import FormatError

HALF_MAX = 65504.0

_SAME_MASK, _MIXED, _LAYER, _NAME = 1, 2, 4, 16  # the first byte's fields
_MAX_LAYERS = 3
_SMALLEST_LAYER = 4  # pixels
_NAMED = {"u": (0, -1), "f": (0.0, np.nan, np.inf, -np.inf, HALF_MAX, 1e10)}


def encode(
    frame: np.ndarray, hole_mask: np.ndarray, previous: np.ndarray | None, masks: MaskCoder | None = None
) -> bytes:
    """The mask and the samples under it. `previous` is a reference's mask; `masks` may have learnt from others."""
    if not hole_mask.any():
        return b""
    head, body = _SAME_MASK, b""
    if previous is None or not np.array_equal(hole_mask, previous):
        head, body = 0, (masks or MaskCoder()).encode(hole_mask, previous)

    # The commonest value fills the mask. The next few each have a layer: a mask within the mask.
    pixels = _pixels(frame, hole_mask)
    common = _commonest(pixels)
    rest = pixels != common[0]
    layers = b""
    for value in common[1:]:
        rest &= pixels != value
        name, spelled = _spell(value.tobytes(), frame.dtype)
        layers += bytes([name]) + spelled + _layer(pixels == value, hole_mask)
    if rest.any():
        head |= _MIXED
        planes = _little(pixels[rest].view(frame.dtype)).view(np.uint8).reshape(-1, pixels.itemsize).T
        layers += _layer(rest, hole_mask) + _sized(bytewise.pack(planes.tobytes(), "zstd"))
    name, spelled = _spell(common[0].tobytes(), frame.dtype)
    return bytes([head + _LAYER * (len(common) - 1) + _NAME * name]) + spelled + layers + body


def decode(
    data: bytes, layout: Layout, previous: np.ndarray | None, masks: MaskCoder | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mask, and the samples in the order of `frame[special]`."""
    shape, tail = layout.shape[:2], layout.shape[2:]
    if not data:
        return np.zeros(shape, bool), np.zeros((0, *tail), layout.dtype)
    fields = Fields(bytes(data))
    head = fields.byte()
    filling = _read_value(fields, head // _NAME, layout)
    layers = [
        (_read_value(fields, fields.byte(), layout), fields.take(fields.varint())) for _ in range(head // _LAYER % 4)
    ]
    mixed = [fields.take(fields.varint()) for _ in range(2 if head & _MIXED else 0)]
    body = fields.rest()
    if not head & _SAME_MASK:
        hole_mask = (masks or MaskCoder()).decode(body, shape, previous)
    elif previous is None or body:
        raise FormatError("a frame's holes repeat a mask that is not there")
    else:
        hole_mask = previous.copy()

    samples = np.empty((np.count_nonzero(hole_mask), layout.channels), layout.dtype)
    samples[:] = filling
    for value, layer in layers:
        samples[MaskCoder().decode(layer, shape, hole_mask)[hole_mask]] = value
    if mixed:
        rest, size = MaskCoder().decode(mixed[0], shape, hole_mask)[hole_mask], filling.nbytes
        length = int(np.count_nonzero(rest)) * size
        planes = np.frombuffer(bytewise.unpack(mixed[1], "zstd", length), np.uint8)
        if len(planes) != length:
            raise FormatError("a frame's special samples do not match their mask")
        stored = np.frombuffer(planes.reshape(size, -1).T.tobytes(), layout.dtype.newbyteorder("<"))
        samples[rest] = stored.reshape(-1, layout.channels)
    return hole_mask, samples.reshape(-1, *tail)


def _pixels(frame: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """Each special pixel as one item that compares by its bits."""
    size = frame.nbytes // hole_mask.size
    return np.ascontiguousarray(frame).reshape(-1).view(f"u{size}" if size <= 8 else f"V{size}")[hole_mask.ravel()]


def _commonest(pixels: np.ndarray) -> list[np.generic]:
    if (pixels == pixels[0]).all():
        return [pixels[0]]
    values, counts = np.unique(pixels, return_counts=True)
    first, *others = np.argsort(-counts, kind="stable")[: _MAX_LAYERS + 1]
    return [values[first], *(values[i] for i in others if counts[i] >= _SMALLEST_LAYER or len(values) == 2)]


def _layer(chosen: np.ndarray, hole_mask: np.ndarray) -> bytes:
    mask = np.zeros_like(hole_mask)
    mask[hole_mask] = chosen
    return _sized(MaskCoder().encode(mask, hole_mask))


def _sized(data: bytes) -> bytes:
    return varint(len(data)) + data


def _little(samples: np.ndarray) -> np.ndarray:
    return samples.astype(samples.dtype.newbyteorder("<"), copy=False)


@functools.cache
def _named(dtype: np.dtype) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array(_NAMED[dtype.kind]).astype(dtype)


def _spell(pixel: bytes, dtype: np.dtype) -> tuple[int, bytes]:
    """A usual value's number, from 1; or 0 and the pixel's bytes."""
    for name, value in enumerate(_named(dtype), 1):
        if pixel == value.tobytes() * (len(pixel) // dtype.itemsize):
            return name, b""
    return 0, _little(np.frombuffer(pixel, dtype)).tobytes()


def _read_value(fields: Fields, name: int, layout: Layout) -> np.ndarray:
    if name == 0:
        return np.frombuffer(fields.take(layout.channels * layout.dtype.itemsize), layout.dtype.newbyteorder("<"))
    if name > len(named := _named(layout.dtype)):
        raise FormatError("a frame names a special value that does not exist")
    return named[name - 1 : name].repeat(layout.channels)
