"""Point clouds as binary PLY."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

_COUNT_DIGITS = 20  # digits for the count, which is known only at the end


def write(file: BinaryIO, clouds: Iterable[np.ndarray], unit: str) -> None:
    """Arrays of (N, 3) points as one cloud. The file must be able to seek."""
    file.write(bytes(len(_header(0, unit))))
    count = 0
    for points in clouds:
        file.write(points.astype("<f4").tobytes())
        count += len(points)
    file.seek(0)
    file.write(_header(count, unit))


def _header(count: int, unit: str) -> bytes:
    comment = f"comment {unit}" + " " * (_COUNT_DIGITS - len(str(count)))
    properties = [f"property float {axis}" for axis in "xyz"]
    lines = ["ply", "format binary_little_endian 1.0", comment, f"element vertex {count}", *properties, "end_header"]
    return "".join(f"{line}\n" for line in lines).encode()
