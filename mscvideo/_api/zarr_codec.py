"""The numcodecs codec with the id "mscvideo"."""

import math
from typing import Any

import numpy as np
from numcodecs.abc import Codec as BaseCodec
from numcodecs.compat import ensure_bytes, ndarray_copy

from mscvideo._api.functions import decode, encode
from mscvideo._errors import InputError
from mscvideo._settings import Settings, thread_count

_LOSSY = ("rmse", "psnr", "bpp", "max_error", "lambda_", "density", "levels")


class Codec(BaseCodec):
    """Codes each chunk as a clip. It takes the options of `mscvideo.encode`, but is lossless unless given a target.

    A chunk is (..., H, W), or (..., H, W, 2) with `flow`.
    """

    codec_id = "mscvideo"

    def __init__(self, flow: bool = False, threads: int | None = None, **options: Any) -> None:
        if all(options.get(name) is None for name in _LOSSY):
            options.setdefault("lossless", True)
        settings = Settings.from_options(options)
        self._flow = bool(flow)
        self._threads = thread_count(threads)
        self._options = {name: getattr(settings, name) for name in options}

    def get_config(self) -> dict[str, Any]:
        config = {"id": self.codec_id, "flow": self._flow, **self._options}
        return config if self._threads is None else {**config, "threads": self._threads}

    def encode(self, buf: Any) -> bytes:
        chunk = np.asarray(buf)
        axes = 3 if self._flow else 2
        # Zarr reinterprets the buffer that `decode` returns, using the array's own memory order and byte order.
        if not chunk.dtype.isnative:
            raise InputError("the mscvideo codec needs chunks in the machine's byte order")
        if chunk.ndim < axes or (self._flow and chunk.shape[-1] != 2):
            raise InputError(f"a chunk of shape {chunk.shape} is not (..., H, W{', 2' * self._flow})")
        if chunk.flags.f_contiguous and not chunk.flags.c_contiguous:
            raise InputError("the mscvideo codec needs chunks in C order")
        frames = chunk.reshape(math.prod(chunk.shape[:-axes]), *chunk.shape[-axes:])
        return encode(frames, threads=self._threads, **self._options)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(decode(ensure_bytes(buf), threads=self._threads), out)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.get_config()})"
