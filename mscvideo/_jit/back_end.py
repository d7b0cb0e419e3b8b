"""From LLVM's input to machine code. A part of `internals`.

numba would optimise each function and make machine code of it, and then again within each caller. Here a kernel is
linked with its parts as they came from the front end, and optimised once.
"""

from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils, codegen
import os

class PartLibrary(codegen.JITCodeLibrary):
    """Holds one function for kernels to link."""

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # numba would write the function's environment into machine code that does not exist.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class KernelLibrary(codegen.JITCodeLibrary):
    add_ir_module = PartLibrary.add_ir_module

    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        libraries = _all_linked(self, {})
        # The others are numba's own, of which only the functions that are already wanted come across.
        for library in sorted(libraries, key=lambda library: not isinstance(library, PartLibrary)):
            is_part = isinstance(library, PartLibrary)
            module.link_in(library._final_module if is_part else library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"  # so that LLVM may drop the many arguments that it does not use
        if d := os.environ.get("DUMP"): open(d+"/"+min(own,key=len)[13:55]+".bc","wb").write(module.as_bitcode())
        module.verify()
        self._optimize_final_module()
        self._finalize_final_module()

    def _optimize_final_module(self) -> None:
        builder = self._codegen._pass_builder(opt=int(os.environ.get("LV",3)))
        first = llvm.ModulePassManager()
        first.add_global_dead_code_eliminate_pass()
        first.add_sroa_pass()
        first.add_simplify_cfg_pass()
        first.add_always_inliner_pass()
        first.add_sroa_pass()
        first.add_instruction_combine_pass()
        first.add_jump_threading_pass()
        first.add_simplify_cfg_pass()
        first.run(self._final_module, builder)
        builder.getModulePassManager().run(self._final_module, builder)


def _all_linked(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    for other in library._linking_libraries:
        if other not in found:
            found[other] = None
            if isinstance(other, PartLibrary):
                _all_linked(other, found)
    return found
