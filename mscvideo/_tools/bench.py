"""Compares size, quality and speed with other codecs. Every stream is decoded and measured."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mscvideo._api.functions import decode, encode
from mscvideo._tools import peers
from mscvideo._tools.compare import ErrorStats
from mscvideo._tools.peers import Coded

CRFS = (10, 17, 24, 31)
_WARM_UP = np.s_[:3, :64, :64]

Row = dict[str, Any]


def bench(frames: np.ndarray, invalid: float | None, preset: str, operators: Sequence[str]) -> Iterator[Row]:
    """Lossless rows, our default quality, then x265's points and ours at the same RMSE."""

    def ours(name: str, setting: str, **options: Any) -> Row:
        coder = partial(_ours, {"invalid": invalid, "preset": preset, **options})
        coder(frames[_WARM_UP]).decode()  # keeps loading and compiling out of the timing
        return _measure(name, setting, coder, frames, invalid)

    yield ours("mscvideo", "lossless", lossless=True)
    yield _measure("FFV1", "lossless", peers.ffv1, frames, invalid)
    yield _measure("PNG", "lossless", peers.png, frames, invalid)
    yield ours("mscvideo", "default")
    for crf in CRFS:
        row = _measure("x265", f"crf {crf}", partial(peers.x265, invalid=invalid, params=f"crf={crf}"), frames, invalid)
        yield row
        for operator in operators if row["rmse"] else ():
            name = "mscvideo" if list(operators) == ["multiscale"] else operator
            yield ours(name, f"rmse {row['rmse']:.3g}", rmse=row["rmse"], operator=operator)


def _ours(options: dict[str, Any], frames: np.ndarray) -> Coded:
    data = encode(frames, **options)
    return Coded(len(data), lambda: decode(data))


def _measure(
    name: str, setting: str, coder: Callable[[np.ndarray], Coded], frames: np.ndarray, invalid: float | None
) -> Row:
    start = time.perf_counter()
    coded = coder(frames)
    middle = time.perf_counter()
    decoded = coded.decode()
    end = time.perf_counter()
    stats = ErrorStats(invalid)
    for original, frame in zip(frames, decoded, strict=True):
        stats.add(original, frame)
    return {
        "codec": name,
        "setting": setting,
        "bytes": coded.size,
        "bpp": 8 * coded.size / int(np.prod(frames.shape[:3])),
        **stats.report(),
        "encode_fps": len(frames) / (middle - start),
        "decode_fps": len(frames) / (end - middle),
    }
