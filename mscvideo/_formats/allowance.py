"""The limit on what a compressed file may unpack to."""

import math
import os
from collections.abc import Callable

from mscvideo._errors import InputError, OptionError

RATIO = 200
_VARIABLE = "MSCVIDEO_UNPACK_LIMIT"
_GIB = 2**30


def floor() -> float:
    """The bytes that any file may unpack to, however small it is."""
    text = os.environ.get(_VARIABLE) or "1"
    try:
        size = float(text)
    except ValueError:
        size = math.nan
    if not size > 0:
        raise OptionError(f"{_VARIABLE} must be a positive number of GiB, not {text!r}")
    return size * _GIB


class Allowance:
    """What one input file has unpacked to. Files within it draw on the same allowance.

    `packed` gives the file's size. That of a pipe is the bytes that have arrived.
    """

    def __init__(self, packed: Callable[[], int], piped: bool = False) -> None:
        self._packed, self._piped, self._spent = packed, piped, 0

    def spend(self, size: int) -> None:
        self._spent += size
        self._check(self._spent)

    def expect(self, size: int) -> None:
        """Refuses at once a size that a header announces, and that will be spent as it is read."""
        if not self._piped:
            self._check(size)

    def _check(self, size: int) -> None:
        if size > RATIO * self._packed() and size > floor():
            raise InputError(
                f"its {self._packed()} bytes unpack to {min(size, 10**30) / _GIB:.3g} GiB or more, past the limit of "
                f"{floor() / _GIB:g} GiB and {RATIO} times its size; if you trust it, set {_VARIABLE} to more GiB"
            )


def check_piece(size: int, what: str) -> None:
    """Refuses a part of a file that is too large to be unpacked in one piece."""
    if size > floor():
        raise InputError(
            f"{what} unpacks past the limit of {floor() / _GIB:g} GiB; if you trust it, set {_VARIABLE} to more GiB"
        )
