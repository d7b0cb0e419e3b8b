"""The numcodecs codec with the id "mscvideo", for Zarr's format 2."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec as BaseCodec
from numcodecs.compat import ensure_bytes, ndarray_copy

from mscvideo._api.zarr_chunks import ChunkCoder
from mscvideo._errors import InputError


class Codec(BaseCodec):
    """Codes each chunk as a clip. It takes the options of `mscvideo.encode`, but is lossless unless given a target.

    A chunk is (..., H, W), or (..., H, W, 2) with `flow`.
    """

    codec_id = "mscvideo"

    def __init__(self, flow: bool = False, threads: int | None = None, **options: Any) -> None:
        self._flow = bool(flow)
        self._coder = ChunkCoder(threads, options)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, "flow": self._flow, **self._coder.configuration}

    def encode(self, buf: Any) -> bytes:
        chunk = np.asarray(buf)
        self._coder.check(chunk.shape, chunk.dtype, self._flow)
        # Zarr reinterprets the buffer that `decode` returns, using the array's own memory order and byte order.
        if not chunk.dtype.isnative:
            raise InputError("the mscvideo codec needs chunks in the machine's byte order")
        if chunk.flags.f_contiguous and not chunk.flags.c_contiguous:
            raise InputError("the mscvideo codec needs chunks in C order")
        return self._coder.encode(chunk, self._flow)

    def decode(self, buf: Any, out: Any = None) -> Any:
        samples = self._coder.decode(ensure_bytes(buf))
        return ndarray_copy(samples.reshape(-1, *samples.shape[-2 - self._flow :]), out)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.get_config()})"
