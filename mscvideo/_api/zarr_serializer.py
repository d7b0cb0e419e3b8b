"""The array-to-bytes codec named "mscvideo", for Zarr's format 3."""

import asyncio
import math
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from mscvideo._api.zarr_chunks import ChunkCoder, Stored
from mscvideo._errors import FormatError, OptionError
from mscvideo._settings import switch

_NAME = "mscvideo"
# To write a part of a chunk, Zarr decodes it, merges the new samples and encodes it, all in one asyncio task. This
# carries the batch that a task decoded over to its encoding. Were it another chunk's, the result would still be right:
# only samples that equal the decoded ones are taken from it.
_decoded: ContextVar[tuple[Stored | None, ...]] = ContextVar("decoded", default=())


@dataclass(frozen=True)
class Serializer(ArrayBytesCodec):
    """Takes the options of `mscvideo.encode`, and `flow`. It is lossless unless given a target."""

    is_fixed_size = False

    settings: tuple[tuple[str, Any], ...]  # Zarr compares and hashes codecs by their fields

    def __init__(self, flow: bool | None = None, threads: int | None = None, **options: Any) -> None:
        settings = ChunkCoder(threads, options).configuration | ({} if flow is None else {"flow": switch("flow", flow)})
        object.__setattr__(self, "settings", tuple(sorted(settings.items())))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        if not isinstance(configuration := data.get("configuration", {}), Mapping):
            raise OptionError(f"the configuration must be a dictionary, not {type(configuration).__name__}")
        if others := data.keys() - {"name", "configuration", "must_understand"}:
            raise OptionError(f"{min(others)} belongs in the codec's configuration")
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        return {"name": _NAME, "configuration": dict(self.settings)}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Refuses an array that cannot be coded when it is made, and not at its first write."""
        self._coder().check(array_spec.shape, _dtype(array_spec), self._is_flow(array_spec.shape))
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError

    async def decode(self, chunks_and_specs: Iterable[tuple[Buffer | None, ArraySpec]]) -> list[NDBuffer | None]:
        batch = list(chunks_and_specs)
        chunks = await asyncio.gather(*(asyncio.to_thread(self._decode_chunk, data, spec) for data, spec in batch))
        _decoded.set(tuple(chunks))
        return [
            chunk and spec.prototype.nd_buffer.from_numpy_array(chunk.samples.astype(_dtype(spec)).reshape(spec.shape))
            for chunk, (_, spec) in zip(chunks, batch, strict=True)
        ]

    async def encode(self, chunks_and_specs: Iterable[tuple[NDBuffer | None, ArraySpec]]) -> list[Buffer | None]:
        batch, earlier = list(chunks_and_specs), _decoded.get()
        _decoded.set(())
        pairs = zip(batch, earlier if len(earlier) == len(batch) else [None] * len(batch), strict=True)
        return await asyncio.gather(*(asyncio.to_thread(self._encode_chunk, *chunk, stored) for chunk, stored in pairs))

    def _decode_chunk(self, buffer: Buffer | None, spec: ArraySpec) -> Stored | None:
        if buffer is None:
            return None
        data = buffer.to_bytes()
        samples = self._coder().decode(data)
        if (samples.size, samples.dtype.name) != (math.prod(spec.shape), _dtype(spec).name):
            raise FormatError(f"a chunk of {samples.shape} {samples.dtype} is not one of this array's")
        return Stored(data, samples.reshape(_without_unit_axis(spec.shape)))

    def _encode_chunk(self, buffer: NDBuffer | None, spec: ArraySpec, earlier: Stored | None) -> Buffer | None:
        if buffer is None:
            return None
        chunk = np.asarray(buffer.as_numpy_array(), _dtype(spec)).reshape(_without_unit_axis(spec.shape))
        data = self._coder().encode(chunk, self._is_flow(spec.shape), spec.fill_value, earlier)
        return spec.prototype.buffer.from_bytes(data)

    def _coder(self) -> ChunkCoder:
        options = {name: value for name, value in self.settings if name != "flow"}
        return ChunkCoder(options.pop("threads", None), options)

    def _is_flow(self, shape: tuple[int, ...]) -> bool:
        return dict(self.settings).get("flow", len(shape) > 3 and shape[-1] == 2)


def _dtype(spec: Any) -> np.dtype:
    """Zarr 3.0 gives NumPy's dtypes, and later releases their own."""
    return np.dtype(spec.dtype.to_native_dtype() if hasattr(spec.dtype, "to_native_dtype") else spec.dtype)


def _without_unit_axis(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Depth may be (T, H, W, 1)."""
    return shape[:-1] if len(shape) > 3 and shape[-1] == 1 else shape
