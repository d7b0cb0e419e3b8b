"""All that reaches into numba's internals. It is imported only with a release in `kernel.TESTED_RELEASES`.

Nothing here changes a result. docs/contributing.md has what each shortcut saves, and how to admit a new release.
"""

import contextlib
import gc
import hashlib
import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching, codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from mscvideo._jit import cache, fork

_LOG = logging.getLogger("mscvideo.compile")

# Reference counting costs more than the work in a small function, and no kernel makes an array.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "nogil": True}

# The program's own numba functions take both. The garbage collector takes LLVM's, in whichever thread it runs.
fork.FOREIGN_LOCKS += [global_compiler_lock, llvmlite.binding.ffi.lib._lock]


def entry_point(function: Callable[..., Any], build: str, options: dict[str, Any]) -> Any:
    """The dispatcher of a function that Python calls."""
    dispatcher = _dispatcher(function, options | {"pipeline_class": _KernelCompiler})
    dispatcher.compile = _without_garbage_collection(dispatcher.compile)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable, so it is compiled at each start
        dispatcher._cache = _Cache(function, build)
    return dispatcher


def part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The dispatcher of a function that only compiled code calls."""
    return _dispatcher(function, options | {"no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler})


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba would compile a callee again for each constant that it is called with, so constants lose their values."""
    dispatcher: Any = numba.njit(**_OPTIONS | options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template(tuple(map(_without_value, types)), keywords)
    return dispatcher


def _without_value(kind: Any) -> Any:
    return numba.types.unliteral(kind) if isinstance(kind, numba.types.Literal) else kind


def _without_garbage_collection(compile: Callable[..., Any]) -> Callable[..., Any]:
    def wrapped(signature: Any) -> Any:
        with global_compiler_lock, contextlib.ExitStack() as stack:
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)
            return compile(signature)

    return wrapped


class _Cache(caching.FunctionCache):
    """One checksummed file for each signature and CPU.

    numba's own files share an index, which two processes that compile at once can leave pointing at the wrong code.
    """

    def __init__(self, function: Callable[..., Any], build: str) -> None:
        super().__init__(function)
        self._prefix, self._build = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-", build

    def load_overload(self, signature: Any, context: Any) -> Any:
        data = cache.read_entry(self._path(signature, context.codegen()))
        if data is None:
            _LOG.info("compiling")
            return None
        rtsys.initialize(context)  # numba would refresh the context, which imports all that compiling needs
        return self._impl.rebuild(context, pickle.loads(data))

    def save_overload(self, signature: Any, code: Any) -> None:
        if not self._impl.check_cachable(code):
            return
        with contextlib.suppress(OSError):  # a full or read-only disk costs only the next start's time
            self._impl.locator.ensure_cache_path()
            cache.write_entry(self._path(signature, code.codegen), serialize.dumps(self._impl.reduce(code)))
            digest = self._build.partition("_")[0]
            for file in Path(self._cache_path).glob(f"{self._prefix}*.nb[ic]"):
                if digest not in file.name:  # compiled from sources that have since changed
                    file.unlink()

    def _path(self, signature: Any, generator: Any) -> Path:
        key = repr((numba.__version__, self._impl.filename_base, signature, generator.magic_tuple()))
        name = f"{self._prefix}{self._build}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
        return Path(self._cache_path, name)


class _KernelLibrary(codegen.JITCodeLibrary):
    """Makes a kernel's routines private to it. LLVM may then drop the many arguments that each does not use."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvmlite.binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        super()._optimize_final_module()


class _KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Skips optimisation and machine code. numba would make both for each function, and again within each caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # numba would write the function's environment into machine code that does not exist.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _LinkOnlyCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), "step")
        return super().define_pipelines()
