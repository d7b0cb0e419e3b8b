"""The public functions: encode, decode and open."""

import contextlib
import io
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import IO, Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from mscvideo._api import arrays
from mscvideo._api.described import Described, SelfDescribing
from mscvideo._api.reader import Reader
from mscvideo._api.writer import Writer, abandon
from mscvideo._errors import InputError, OptionError
from mscvideo._metadata import Metadata

File = str | os.PathLike[str] | IO[bytes]
Data = bytes | bytearray | memoryview
Storage = Mapping[str, Any] | None


class Options(TypedDict, total=False):
    rmse: float | None
    psnr: float | None
    bpp: float | None
    max_error: float | None
    lossless: bool
    peak: float | None
    inverse: bool | None
    relative: bool | None
    invalid: float | Literal["auto"] | None
    operator: str
    entropy: str
    preset: str
    keyint: int | None
    low_latency: bool
    lambda_: float | None
    density: float | None
    levels: int | None
    verify: bool
    threads: int | None
    executor: Executor | None
    metadata: Metadata | None


def encode(frames: Iterable[ArrayLike], **options: Unpack[Options]) -> bytes:
    """Compress (H, W) depth or (H, W, 2) flow frames to the bytes of a .mscv file.

    frames: arrays or CPU tensors of integers or floats; or what `read` returns, with its metadata, times and names.
    rmse, psnr (with peak) or bpp: the quality to reach. With none, a rule picks one that suits the data.
    max_error: no valid sample is further off than this.
    lossless: every bit comes back.
    inverse: code 1/depth, so that near surfaces get the precision. Error targets then read in inverse units.
    relative: error targets are fractions of each value. Zeros and negative samples come back exactly.
    invalid: the value that marks a hole, or None. By default 0 for uint16; NaN and infinities always.
    preset: "fast", "medium" or "best".
    keyint: frames in a self-contained group.
    low_latency: write each frame before the next is needed.
    operator, entropy, lambda_, density, levels: the method and its parameters.
    verify: decode what is written, and check it against the frames and the target. A failure is an OutputError.
    threads: by default, the cores that this process may use.
    executor: a concurrent.futures.Executor that codes whole groups.
    metadata: a Metadata to store with the frames.
    """
    with _described(frames, options) as described:
        buffer = io.BytesIO()
        writer = Writer(buffer, True, _with_defaults(options, described))
        writer._copies = not isinstance(frames, np.ndarray)  # an iterator may use one buffer for all frames
        try:
            for frame, timestamp, name in described.frames:
                writer.write(frame, timestamp=timestamp, name=name)
        except BaseException:
            abandon(writer)
            raise
    writer.close()
    return buffer.getvalue()


def _described(frames: Any, options: Mapping[str, Any]) -> contextlib.AbstractContextManager[Described]:
    if isinstance(frames, SelfDescribing):
        return frames._for_encoding(options)
    if isinstance(frames, str | os.PathLike):
        raise InputError("frames must be an iterable of arrays, not a path; mscvideo.read(path) gives a file's frames")
    frames = arrays.from_dlpack(frames)
    axes = getattr(frames, "ndim", None)
    if isinstance(frames, bytes) or axes == 0 or not (hasattr(frames, "__iter__") or hasattr(frames, "__getitem__")):
        raise InputError(f"frames must be an iterable of arrays, not {type(frames).__name__}")
    is_flow = getattr(options.get("metadata"), "kind", None) == "flow"
    if axes == (3 if is_flow else 2):
        frames = [frames]
    return contextlib.nullcontext(Described((frame, None, None) for frame in frames))


def _with_defaults(options: Mapping[str, Any], described: Described) -> dict[str, Any]:
    """The caller's metadata and hole value come before those that the frames bring."""
    metadata = options.get("metadata") or described.metadata
    invalid = options.get("invalid", "auto")
    if isinstance(invalid, str) and invalid == "auto" and getattr(options.get("metadata"), "invalid", None) is None:
        invalid = described.invalid
    return {**options, "metadata": metadata, "invalid": invalid}


def decode(data: Data | File, *, threads: int | None = None) -> np.ndarray:
    """All frames of a .mscv stream as (T, H, W) or (T, H, W, 2), in the dtype that was encoded."""
    with Reader(data, threads) as reader:
        return reader._decode_all()


@overload
def open(
    file: File | Data, mode: Literal["r"] = "r", *, threads: int | None = None, storage_options: Storage = None
) -> Reader: ...
@overload
def open(
    file: File, mode: Literal["w", "x"], *, storage_options: Storage = None, **options: Unpack[Options]
) -> Writer: ...
def open(file: File | Data, mode: str = "r", **options: Any) -> Reader | Writer:
    """Open a path, a URL or a binary file object to read ("r") or write ("w"; "x" refuses to replace a file).

    Writing takes the options of `encode`; reading takes `threads`. For a URL, `storage_options` go to fsspec.
    """
    if mode in ("w", "wb", "x", "xb"):
        return Writer(file, mode[0] == "w", options)
    if mode not in ("r", "rb"):
        raise OptionError(f"mode must be 'r', 'w' or 'x', not {mode!r}")
    if others := options.keys() - {"threads", "storage_options"}:
        raise OptionError(f"{min(others)} is not an option for reading; to write, give the mode 'w'")
    return Reader(file, **options)
