"""The public functions: encode, decode and open."""

import io
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import IO, Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from mscvideo._api.reader import Reader
from mscvideo._api.writer import Writer
from mscvideo._errors import InputError, OptionError
from mscvideo._metadata import Metadata

File = str | os.PathLike[str] | IO[bytes]
Data = bytes | bytearray | memoryview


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
    """Compress (H, W) depth or (H, W, 2) flow frames of uint8, uint16 or floats to the bytes of a .mscv file.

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
    if isinstance(frames, str | bytes | os.PathLike) or not (
        hasattr(frames, "__iter__") or hasattr(frames, "__getitem__")
    ):
        raise InputError(f"frames must be an iterable of arrays, not {type(frames).__name__}")
    buffer = io.BytesIO()
    writer = Writer(buffer, True, dict(options))
    try:
        for frame in frames:
            writer.write(frame)
    except BaseException:
        writer._abandon()
        raise
    writer.close()
    return buffer.getvalue()


def decode(data: Data | File, *, threads: int | None = None) -> np.ndarray:
    """All frames of a .mscv stream as (T, H, W) or (T, H, W, 2), in the dtype that was encoded."""
    with Reader(data, threads) as reader:
        return reader._decode_all()


@overload
def open(file: File | Data, mode: Literal["r"] = "r", *, threads: int | None = None) -> Reader: ...
@overload
def open(file: File, mode: Literal["w", "x"], **options: Unpack[Options]) -> Writer: ...
def open(file: File | Data, mode: str = "r", **options: Any) -> Reader | Writer:
    """Open a path or a binary file object to read ("r") or write ("w"; "x" refuses to replace a file).

    Writing takes the options of `encode`; reading takes `threads`.
    """
    if mode in ("w", "wb", "x", "xb"):
        return Writer(file, mode[0] == "w", options)
    if mode not in ("r", "rb"):
        raise OptionError(f"mode must be 'r', 'w' or 'x', not {mode!r}")
    if others := options.keys() - {"threads"}:
        raise OptionError(f"{min(others)} is not an option for reading; to write, give the mode 'w'")
    return Reader(file, **options)
