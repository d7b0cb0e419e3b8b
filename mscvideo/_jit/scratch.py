"""Large work arrays that are used again, since clearing new ones would take as long as decoding a frame."""

import contextlib
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

_KEPT_PIXELS = 1 << 20  # arrays for larger frames do not outlive the work
_LOCAL = threading.local()


@contextlib.contextmanager
def borrow(make: Callable[..., T], shape: tuple[int, ...]) -> Iterator[T]:
    """What `make(*shape)` gives. The borrower must leave it fit for the next, unless it raises."""
    kept: dict[Hashable, tuple[tuple[int, ...], Any]] = _LOCAL.__dict__.setdefault("kept", {})
    kept_shape, arrays = kept.pop(make, ((), None))
    if kept_shape != shape:
        arrays = make(*shape)
    yield arrays
    kept[make] = shape, arrays


def release() -> None:
    """Let go of this thread's large arrays."""
    kept = getattr(_LOCAL, "kept", {})
    _LOCAL.kept = {make: entry for make, entry in kept.items() if math.prod(entry[0][-2:]) <= _KEPT_PIXELS}
