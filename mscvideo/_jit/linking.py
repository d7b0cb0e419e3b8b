"""Halves the first run's compile time.

numba optimises and emits machine code for every function, and then again inside each caller. A function that only
kernels call needs neither. This leans on numba's internals, so it is used only with releases known to have them.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

KNOWN_RELEASES = {(0, 68)}


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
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


LINK_ONLY: dict[str, Any] = {"no_cpython_wrapper": True}
if numba.version_info.short in KNOWN_RELEASES:
    LINK_ONLY["pipeline_class"] = _LinkOnlyCompiler
