"""numba's options, and a compile cache that cannot go stale.

`kernel` and `step` run without numba's reference counting, which would otherwise cost more than the work in a small
function. They can slice arrays but cannot make or return them: the caller allocates. `allocating_kernel` can.
"""

import contextlib
import functools
import gc
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from mscvideo._jit.linking import KNOWN_RELEASES, LINK_ONLY

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from mscvideo((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_LOG = logging.getLogger("mscvideo.compile")


@functools.cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A module's hash, and the package's modules that it imports."""
    text = path.read_bytes()
    places = []
    for module, names in _IMPORT.findall(text):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        places += [place, *(place / name for name in re.findall(r"\w+", names.decode()))]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    return hashlib.sha256(text).digest(), [file for file in files if file.is_file()]


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of all that a module's kernels can depend on; numba itself looks at the one file alone."""
    seen, waiting = set(), [path, Path(__file__)]
    while waiting:
        if (file := waiting.pop()) not in seen:
            seen.add(file)
            waiting += _source(file)[1]
    return hashlib.sha256(b"".join(sorted(_source(file)[0] for file in seen))).hexdigest()[:12]


class _Cache(caching.FunctionCache):
    """Keeps compiled code under a name that holds the sources' digest and the bounds-check setting."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = source_digest(Path(function.__code__.co_filename))
        self._stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-"
        self._mark = f"-{digest}"
        checked = "-checked" if numba.config.BOUNDSCHECK else ""  # type: ignore[attr-defined]
        name = f"{self._impl.filename_base}{self._mark}{checked}"
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, name, digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if numba.version_info.short in KNOWN_RELEASES:  # numba would first import all that compiling needs
                rtsys.initialize(context)
                code = self._load_overload(signature, context)
            else:
                code = super().load_overload(signature, context)
        except Exception:  # a damaged cache file can raise anything from pickle; compiling replaces it
            code = None
            with contextlib.suppress(OSError):
                self.flush()
        if code is None:
            _LOG.info("compiling")
        return code

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk costs only the next start's time
            super().save_overload(signature, data)
            for file in Path(self._cache_path).glob(f"{self._stem}*.nb[ic]"):
                if self._mark not in file.name:
                    file.unlink()


def _unliteral(kind: Any) -> Any:
    return numba.types.unliteral(kind) if isinstance(kind, numba.types.Literal) else kind


def _uncollected(compile: Callable[..., Any]) -> Callable[..., Any]:
    """Collecting garbage among the compiler's many objects would add a tenth to its time."""

    def wrapped(signature: Any) -> Any:
        with global_compiler_lock, contextlib.ExitStack() as stack:
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)
            return compile(signature)

    return wrapped


def _compiled(function: F, cached: bool, **options: Any) -> F:
    # fastmath stays off: it would let results differ between CPUs.
    options |= {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    options.setdefault("nogil", True)
    dispatcher: Any = numba.njit(**options)(function)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # numba would compile a callee again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template(tuple(map(_unliteral, types)), keywords)
    if cached:
        dispatcher.compile = _uncollected(dispatcher.compile)
        with contextlib.suppress(RuntimeError, OSError):  # no writable folder: compile at each start
            dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and allocates nothing."""
    return _compiled(function, True, _nrt=False)


def short_kernel(function: F) -> F:
    """Like `kernel`, but it keeps the GIL, which would take longer to get back than the work does."""
    return _compiled(function, True, _nrt=False, nogil=False)


def allocating_kernel(function: F) -> F:
    """Like `kernel`, for a function that makes arrays."""
    return _compiled(function, True, _nrt=True)


def step(function: F) -> F:
    """Compile a small part of a kernel, to be inlined. Python must not call it."""
    return _compiled(function, False, _nrt=False, forceinline=True, **LINK_ONLY)


def routine(function: F) -> F:
    """Like `step`, for a part that is too long to inline."""
    return _compiled(function, False, _nrt=False, **LINK_ONLY)
