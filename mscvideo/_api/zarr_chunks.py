"""Codes the chunks of a Zarr array, in either of Zarr's formats.

Zarr hands a codec whole chunks: padded with the fill value where they overhang the array, and merged with their
decoded selves when a part is written. Coded lossily as they come, the padding would count as samples without error,
and the earlier parts would lose more each time. So only what is new is coded, as a layer over what was there.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mscvideo._api.functions import decode, encode
from mscvideo._api.zarr_layers import MAGIC, Layer, Layers
from mscvideo._errors import FormatError, InputError, OptionError
from mscvideo._integers import INTEGER_DTYPES
from mscvideo._settings import Settings, thread_count

_LOSSY = ("rmse", "psnr", "bpp", "max_error", "lambda_", "density", "levels")
_LEAST_BUDGET = 256  # bytes; with `bpp`, a sliver's own share would not even pay for its headers
_SPARE_LAYERS = 64  # a chunk may have this many more layers than frames


class Stored(NamedTuple):
    """A chunk's bytes, and what they decode to."""

    data: bytes
    samples: np.ndarray


class ChunkCoder:
    """Takes the options of `mscvideo.encode`, but is lossless unless given a target."""

    def __init__(self, threads: int | None, options: Mapping[str, Any]) -> None:
        if all(options.get(name) is None for name in _LOSSY):
            options = {"lossless": True, **options}
        for name in options.keys() & {"metadata", "executor"}:
            raise OptionError(f"{name} is not an option of the Zarr codec")
        self._settings, self._threads = Settings.from_options(options), thread_count(threads)
        self._options = {name: getattr(self._settings, name) for name in options}

    @property
    def configuration(self) -> dict[str, Any]:
        return self._options if self._threads is None else {**self._options, "threads": self._threads}

    def check(self, shape: tuple[int, ...], dtype: np.dtype, flow: bool) -> None:
        if len(shape) < 2 + flow or (flow and shape[-1] != 2):
            raise InputError(f"a chunk of shape {shape} is not (..., H, W{', 2' * flow})")
        if dtype.kind not in "uif":
            raise InputError(f"the mscvideo codec takes integers and floats, not {dtype}")
        if dtype.name in INTEGER_DTYPES and not self._settings.lossless:
            given = {name for name in (*_LOSSY, "inverse", "relative") if getattr(self._settings, name)}
            if self._settings.max_error is None or given - {"max_error"}:
                raise OptionError(f"an array of {dtype.name} can be lossless or have a plain max_error, and no more")

    def encode(self, chunk: np.ndarray, flow: bool, fill: Any = None, earlier: Stored | None = None) -> bytes:
        """`fill` is the array's fill value, if that is known. `earlier` is the chunk before a part was written."""
        self.check(chunk.shape, chunk.dtype, flow)
        chunk = np.ascontiguousarray(chunk, chunk.dtype.name)
        if self._settings.lossless:
            return self._clip(chunk, flow, self._options)
        if earlier is None or (earlier.samples.shape, earlier.samples.dtype) != (chunk.shape, chunk.dtype):
            background = _likely_fill(chunk) if fill is None else np.array(fill, chunk.dtype)
            stack, before = Layers(chunk.shape, background, []), background
        else:
            stack, before = _as_layers(earlier), earlier.samples
        if (changed := _differ(chunk, before)).any():
            stack = self._with_layer(stack, chunk, changed, flow)
        frames = math.prod(chunk.shape[: -2 - flow])
        if len(stack.layers) > frames + _SPARE_LAYERS or _is_bloated(stack, chunk):
            return self._clip(chunk, flow, {"lossless": True})
        is_plain = len(stack.layers) == 1 and stack.layers[0].shape == chunk.shape and stack.layers[0].hidden is None
        return stack.layers[0].clip if is_plain and chunk.dtype.name not in INTEGER_DTYPES else stack.pack()

    def decode(self, data: bytes) -> np.ndarray:
        """The samples in C order. Those of a plain clip have its shape."""
        if not data.startswith(MAGIC):
            return decode(data, threads=self._threads)
        stack = Layers.parse(data)
        chunk = np.full(stack.shape, stack.background)
        for layer in stack.layers:
            samples = self._samples(layer, chunk.dtype)
            chunk[layer.region] = (
                samples if layer.hidden is None else np.where(layer.hidden, chunk[layer.region], samples)
            )
        return chunk

    def _with_layer(self, stack: Layers, chunk: np.ndarray, changed: np.ndarray, flow: bool) -> Layers:
        axes = [np.asarray(changed.any(tuple(set(range(chunk.ndim)) - {axis}))) for axis in range(chunk.ndim)]
        if flow:
            axes[-1][:] = True
        part = chunk[np.ix_(*axes)]
        layer = Layer(axes, self._clip(part, flow, self._options_for(part, chunk, flow)))
        # Earlier samples among the new ones carry an error already, and must not gain another.
        kept = ~changed[layer.region] & (_owners(stack)[layer.region] > 0) if stack.layers else np.False_
        if kept.any() and (hidden := kept & _differ(self._samples(layer, chunk.dtype), part)).any():
            layer = layer._replace(hidden=hidden)
        stack = stack._replace(layers=[*stack.layers, layer])
        if len(stack.layers) == 1:
            return stack
        shown = np.bincount(_owners(stack).ravel(), minlength=len(stack.layers) + 1)[1:]
        return stack._replace(layers=[each for each, count in zip(stack.layers, shown, strict=True) if count])

    def _options_for(self, part: np.ndarray, chunk: np.ndarray, flow: bool) -> dict[str, Any]:
        if chunk.dtype.name in INTEGER_DTYPES:  # rounding keeps a bound that is a whole number
            return self._options | {"max_error": math.floor(self._options["max_error"])}
        if bpp := self._settings.bpp:
            least = min(8 * _LEAST_BUDGET * (1 + flow), bpp * chunk.size) / part.size
            return self._options | {"bpp": max(bpp, least)}
        return self._options

    def _clip(self, part: np.ndarray, flow: bool, options: Mapping[str, Any]) -> bytes:
        return encode(part.reshape(-1, *part.shape[-2 - flow :]), threads=self._threads, **options)

    def _samples(self, layer: Layer, dtype: np.dtype) -> np.ndarray:
        samples = decode(layer.clip, threads=self._threads)
        if dtype.name in INTEGER_DTYPES and samples.dtype.kind == "f":
            limits = np.iinfo(dtype)
            samples = np.clip(np.rint(samples), limits.min, np.nextafter(limits.max + 1.0, 0), dtype=float).astype(
                dtype
            )
        if (samples.size, samples.dtype) != (math.prod(layer.shape), dtype):
            raise FormatError("a layer of the chunk does not fit its place")
        return samples.reshape(layer.shape)


def _differ(samples: np.ndarray, others: np.ndarray) -> np.ndarray:
    """By their bits, so that NaN equals itself."""
    bits = f"u{samples.itemsize}"
    return samples.view(bits) != others.view(bits)


def _likely_fill(chunk: np.ndarray) -> np.ndarray:
    """A corner's value that fills a whole face of the chunk, as padding does. A wrong guess is harmless."""
    for end in (-1, 0):
        corner = np.array(chunk[(end,) * chunk.ndim])
        if any(not _differ(chunk.take(end, axis), corner).any() for axis in range(chunk.ndim)):
            break
    return corner


def _as_layers(stored: Stored) -> Layers:
    if stored.data.startswith(MAGIC):
        return Layers.parse(stored.data)
    shape = stored.samples.shape
    whole = Layer([np.ones(length, bool) for length in shape], stored.data)
    return Layers(shape, np.zeros((), stored.samples.dtype), [whole])


def _owners(stack: Layers) -> np.ndarray:
    """For each sample, the layer that shows, from 1; or 0 for the background."""
    owners = np.zeros(stack.shape, np.min_scalar_type(len(stack.layers)))
    for number, layer in enumerate(stack.layers, 1):
        owners[layer.region] = number if layer.hidden is None else np.where(layer.hidden, owners[layer.region], number)
    return owners


def _is_bloated(stack: Layers, chunk: np.ndarray) -> bool:
    """Whether layers that overlap have grown larger than the samples themselves."""
    covered = sum(math.prod(layer.shape) for layer in stack.layers)
    return covered > chunk.size and sum(len(layer.clip) for layer in stack.layers) > chunk.nbytes
