"""Large work arrays that are used again, since clearing new ones would take as long as decoding a frame."""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

_KEPT_PIXELS, _KEPT_SETS = 1 << 20, 4  # of each kind; the rest does not outlive the work
_SPARE: dict[Hashable, list[tuple[tuple[int, ...], Any]]] = {}  # only atomic steps touch it, so a fork is safe


@contextlib.contextmanager
def borrow(make: Callable[..., T], shape: tuple[int, ...]) -> Iterator[T]:
    """What `make(*shape)` gives. The borrower must leave it fit for the next, unless it raises."""
    try:
        kept_shape, arrays = _SPARE.setdefault(make, []).pop()
    except IndexError:
        kept_shape, arrays = (), None
    if kept_shape != shape:
        arrays = make(*shape)
    yield arrays
    _SPARE[make].append((shape, arrays))


def release() -> None:
    """Let go of all but a few small sets."""
    for spare in list(_SPARE.values()):
        with contextlib.suppress(IndexError):
            entries = [spare.pop() for _ in range(len(spare))]
            spare += [entry for entry in entries if math.prod(entry[0][-2:]) <= _KEPT_PIXELS][:_KEPT_SETS]
