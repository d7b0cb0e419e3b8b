"""A pool of large scratch arrays. Zeroing new ones would take as long as decoding a frame."""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

# For each `make`, `release` keeps this many sets of arrays, each for at most this many pixels.
_KEPT_SETS, _KEPT_PIXELS = 4, 1 << 20
# Only atomic operations touch the pool, so it needs no lock, which a fork could leave held.
_SPARE: dict[Hashable, list[tuple[tuple[int, ...], Any]]] = {}


@contextlib.contextmanager
def borrow(make: Callable[..., T], shape: tuple[int, ...]) -> Iterator[T]:
    """Lends the arrays that `make(*shape)` returns, reusing pooled ones if their shape matches.

    The borrower must leave them ready for the next use. If it raises, they are not returned to the pool.
    """
    try:
        kept_shape, arrays = _SPARE.setdefault(make, []).pop()
    except IndexError:
        kept_shape, arrays = None, None
    if kept_shape != shape:
        arrays = make(*shape)
    yield arrays
    _SPARE[make].append((shape, arrays))


def release() -> None:
    """Free the pooled arrays, except for a few small sets."""
    for spare in list(_SPARE.values()):
        with contextlib.suppress(IndexError):
            entries = [spare.pop() for _ in range(len(spare))]
            spare += [entry for entry in entries if math.prod(entry[0][-2:]) <= _KEPT_PIXELS][:_KEPT_SETS]
