"""The decorators that compile kernels, and numba's options.

| Decorator | Called from | GIL | Compiled code |
|---|---|---|---|
| `kernel` | Python | released | cached |
| `short_kernel` | Python | kept | cached |
| `step` | compiled code only | | inlined into its caller |
| `routine` | compiled code only | | linked into its caller |

None of them may make or return an array, or hold an inner function. This module uses only numba's public interface.
With a release that `internals` was tested with, that module makes compiling quicker and adds the cache. numba's own
cache is never used: it runs damaged code, and has no public way to check a file before it is loaded.
"""

import logging
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy.ma  # noqa: F401  numba and numpy would import it in the middle of a call, where a fork does not wait
from numba.extending import typeof_impl

from mscvideo._jit.fork import delay_fork

F = TypeVar("F", bound=Callable[..., Any])

TESTED_RELEASES = {"0.68"}
USES_INTERNALS = ".".join(numba.__version__.split(".")[:2]) in TESTED_RELEASES
if USES_INTERNALS:
    from mscvideo._jit import internals
else:
    logging.getLogger("mscvideo.compile").warning(
        "numba %s is untested, so each run compiles anew; install numba %s", numba.__version__, max(TESTED_RELEASES)
    )

# Unset options would be inherited from whichever caller compiles first. fastmath would let results differ between CPUs.
_OPTIONS: dict[str, Any] = {"fastmath": False, "error_model": "numpy"}
_JIT_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL."""
    return _entry_point(function, nogil=True)


def short_kernel(function: F) -> F:
    """Like `kernel`, but it keeps the GIL, which would take longer to get back than the work does."""
    return _entry_point(function, nogil=False)


def step(function: F) -> F:
    """Compile a small part of a kernel, to be inlined. Calling it from Python raises TypeError."""
    return _part(function, forceinline=True)


def routine(function: F) -> F:
    """Like `step`, for a part that is too long to inline."""
    return _part(function, forceinline=False)  # unset, it would be inherited from a step that calls it first


def allow_cores(count: int) -> None:
    """Say how many cores the job that is starting may use to compile its kernels."""
    if USES_INTERNALS:
        internals.allow_cores(count)


def _entry_point(function: F, **options: Any) -> F:
    if _JIT_DISABLED:
        return function
    options |= _OPTIONS
    dispatcher = internals.entry_point(function, options) if USES_INTERNALS else numba.njit(**options)(function)
    dispatcher.compile = delay_fork()(dispatcher.compile)  # it also loads cached code
    return cast(F, dispatcher)


def _part(function: F, **options: Any) -> F:
    if _JIT_DISABLED:
        return function
    options |= _OPTIONS
    dispatcher = internals.part(function, options) if USES_INTERNALS else numba.njit(**options)(function)
    return cast(F, _KernelPart(function.__name__, dispatcher))


class _KernelPart:
    """A compiled function that only compiled code can call. It has no wrapper for Python, whose call would crash."""

    def __init__(self, name: str, dispatcher: Any) -> None:
        self.name, self.dispatcher = name, dispatcher

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"{self.name} is a part of a kernel and cannot be called from Python; call it from a @kernel")


@typeof_impl.register(_KernelPart)
def _type_of_part(part: _KernelPart, _: Any) -> Any:
    return numba.typeof(part.dispatcher)
