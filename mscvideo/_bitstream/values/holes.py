"""The holes stream: a mask of the samples that are no measurements, and those samples bit for bit."""

import functools

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.values.hole_free import no_holes
from mscvideo._bitstream.values.hole_samples import HoleSamples
from mscvideo._bitstream.values.masks import MaskCoder
from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import Layout
from mscvideo._errors import FormatError

_SAME_MASK, _MIXED, _LAYER, _NAME = 1, 2, 4, 16  # the first byte's two flags, and the units of its two numbers
MAX_LAYERS = 3
_NAMED = {"u": (0, -1), "f": (0.0, np.nan, np.inf, -np.inf, 65504.0, 1e10)}


def write(
    hole_mask: np.ndarray,
    pixels: np.ndarray,
    values: list[np.generic],
    dtype: np.dtype,
    previous: np.ndarray | None,
    masks: MaskCoder | None,
) -> bytes:
    """A mask that is not empty, and the `pixels` under it, each as one item of raw bits.

    The first of `values` fills the mask. Each other has a layer: a mask within the mask. Pixels with none of the values
    are stored one by one. `previous` is a reference's mask, and `masks` a coder that has learnt from earlier ones.
    """
    head, body = _SAME_MASK, b""
    if previous is None or not np.array_equal(hole_mask, previous):
        head, body = 0, (masks or MaskCoder()).encode(hole_mask, previous)

    rest = pixels != values[0]
    layers = b""
    for value in values[1:]:
        rest &= pixels != value
        name, literal = _write_value(value.tobytes(), dtype)
        layers += bytes([name]) + literal + _layer(pixels == value, hole_mask)
    if rest.any():
        head |= _MIXED
        planes = _little(pixels[rest].view(dtype)).view(np.uint8).reshape(-1, pixels.itemsize).T
        layers += _layer(rest, hole_mask) + _sized(bytewise.pack(planes.tobytes(), "zstd"))
    name, literal = _write_value(values[0].tobytes(), dtype)
    return bytes([head + _LAYER * (len(values) - 1) + _NAME * name]) + literal + layers + body


def read(
    data: bytes, layout: Layout, previous: np.ndarray | None, masks: MaskCoder | None = None
) -> tuple[np.ndarray, HoleSamples]:
    """The mask, and the samples under it."""
    shape = layout.shape[:2]
    if not data:
        return no_holes(shape), HoleSamples()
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

    masked = [(_read_layer(layer, hole_mask), value) for value, layer in layers]
    rest = _read_mixed(mixed[0], mixed[1], hole_mask, layout) if mixed else None
    return hole_mask, HoleSamples([(hole_mask, filling), *masked], rest)


def _read_layer(data: bytes, hole_mask: np.ndarray) -> np.ndarray:
    return MaskCoder().decode(data, hole_mask.shape, hole_mask) & hole_mask


def _read_mixed(layer: bytes, packed: bytes, hole_mask: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    mask, size = _read_layer(layer, hole_mask), layout.channels * layout.dtype.itemsize
    length = int(np.count_nonzero(mask)) * size
    planes = np.frombuffer(bytewise.unpack(packed, "zstd", length), np.uint8)
    if len(planes) != length:
        raise FormatError("a frame's hole samples do not match their mask")
    stored = np.frombuffer(planes.reshape(size, -1).T.tobytes(), layout.dtype.newbyteorder("<"))
    return mask, stored.reshape(-1, *layout.shape[2:])


def _layer(chosen: np.ndarray, hole_mask: np.ndarray) -> bytes:
    mask = np.zeros_like(hole_mask)
    mask[hole_mask] = chosen
    return _sized(MaskCoder().encode(mask, hole_mask))


def _sized(data: bytes) -> bytes:
    return varint(len(data)) + data


def _little(samples: np.ndarray) -> np.ndarray:
    return samples.astype(samples.dtype.newbyteorder("<"), copy=False)


@functools.cache
def _named_values(dtype: np.dtype) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array(_NAMED[dtype.kind]).astype(dtype)


def _write_value(pixel: bytes, dtype: np.dtype) -> tuple[int, bytes]:
    """The number of a named value, counted from 1; or else 0 and the pixel's bytes."""
    for name, value in enumerate(_named_values(dtype), 1):
        if pixel == value.tobytes() * (len(pixel) // dtype.itemsize):
            return name, b""
    return 0, _little(np.frombuffer(pixel, dtype)).tobytes()


def _read_value(fields: Fields, name: int, layout: Layout) -> np.ndarray:
    if name == 0:
        return np.frombuffer(fields.take(layout.channels * layout.dtype.itemsize), layout.dtype.newbyteorder("<"))
    if name > len(named := _named_values(layout.dtype)):
        raise FormatError("a frame names a hole value that does not exist")
    return named[name - 1 : name].repeat(layout.channels)
