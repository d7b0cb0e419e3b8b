"""Puts numba's dispatchers together from this package's own compiler passes and cache.

This module and those that it imports, with `ahead` and `worker`, are all that reaches into numba's internals. They are
imported only with a release in `kernel.TESTED_RELEASES`. Nothing in them changes a result. docs/contributing.md has
what each shortcut saves, and how to admit a new release.
"""

import contextlib
import gc
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import llvmlite.binding
import numba
from numba.core import caching, compiler, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from mscvideo._jit import back_end, cache, fork, front_end, schedule, signatures

# Reference counting costs more than the work in a small function, and no kernel makes an array.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "nogil": True}

# The program's own numba functions take both. The garbage collector takes LLVM's, in whichever thread it runs.
fork.FOREIGN_LOCKS += [global_compiler_lock, llvmlite.binding.ffi.lib._lock]


allow_cores = schedule.allow_cores


def entry_point(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The dispatcher of a function that Python calls."""
    dispatcher = _dispatcher(function, options | {"pipeline_class": _KernelCompiler})
    dispatcher._cache = own = _Cache(function)
    load_or_compile = dispatcher.compile

    def compile(signature: Any) -> Any:
        if tuple(sigutils.normalize_signature(signature)[0]) in dispatcher.overloads:
            return load_or_compile(signature)
        with schedule.turn(own.entry(signature)), _without_garbage_collection(), front_end.remembering_call_types():
            return load_or_compile(signature)

    def refuse_call(*_: Any) -> NoReturn:
        raise TypeError(f"{function.__name__} is a kernel and cannot be called from compiled code; make it a @routine")

    dispatcher.compile, dispatcher.get_call_template = compile, refuse_call
    return dispatcher


def part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The dispatcher of a function that only compiled code calls."""
    return _dispatcher(function, options | {"no_cpython_wrapper": True, "pipeline_class": _PartCompiler})


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba would compile a callee again for each constant that it is called with, so constants lose their values."""
    dispatcher: Any = numba.njit(**_OPTIONS | options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template(tuple(map(_without_value, types)), keywords)
    return dispatcher


def _without_value(kind: Any) -> Any:
    return numba.types.unliteral(kind) if isinstance(kind, numba.types.Literal) else kind


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield


class _Cache(caching.NullCache):
    """numba's own files share an index, which two processes that compile at once can leave pointing at wrong code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__name__
        if function.__qualname__ != function.__name__:  # another function of the module may have the same name
            self._name += f"_{function.__code__.co_firstlineno}"
        cache.module_digest(self._module, Path(function.__code__.co_filename))

    def entry(self, signature: Any) -> cache.Entry:
        arguments = sigutils.normalize_signature(signature)[0]
        return cache.Entry(self._module, self._name, tuple(map(signatures.to_text, arguments)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (data := cache.read(self.entry(signature))) is None:
            return None
        rtsys.initialize(context)  # numba would refresh the context, which imports all that compiling needs
        return compiler.CompileResult._rebuild(context, *pickle.loads(data))

    def save_overload(self, signature: Any, code: Any) -> None:
        if not code.library.has_dynamic_globals:  # which are addresses in this process
            cache.write(self.entry(signature), serialize.dumps(code._reduce()))


class _KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = back_end.KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        return [front_end.pipeline()]


class _PartCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = back_end.PartLibrary(self.state.targetctx.codegen(), "step")
        return [front_end.pipeline()]
