"""From LLVM's input to machine code. A part of `internals`.

numba would optimise each function and make machine code of it, and then again within each caller. Here a kernel is
linked with its parts as they came from the front end, and optimised once.
"""

import re
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils, codegen

_WRAPPER = "_ZN7cpython"  # how the name begins of the function that unpacks the arguments from Python

# Most loops are short, and their lengths vary. An unrolled one has a second loop for the rest, and so a second branch
# to mispredict. LLVM's own option for that would reach the program's other numba functions too.
_BRANCH = re.compile(r"^  br .*$", re.MULTILINE)
_LOOP_OPTIONS = """
!1000000 = distinct !{!1000000, !{!"llvm.loop.unroll.runtime.disable"}, !{!"llvm.loop.interleave.count", i32 1}}
"""


class PartLibrary(codegen.JITCodeLibrary):
    """Holds one function for kernels to link."""

    def add_ir_module(self, module: Any) -> None:
        text = _BRANCH.sub(r"\g<0>, !llvm.loop !1000000", cgutils.normalize_ir_text(str(module)))
        self._final_module.link_in(llvm.parse_assembly(text + _LOOP_OPTIONS))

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
    """Links a kernel with its parts, and makes machine code of it."""

    add_ir_module = PartLibrary.add_ir_module

    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        module = self._final_module
        self._exported = own = {function.name for function in module.functions if not function.is_declaration}
        libraries = _all_linked(self, {})
        # The others are numba's own, of which only the functions that are already wanted come across.
        for library in sorted(libraries, key=lambda library: not isinstance(library, PartLibrary)):
            is_part = isinstance(library, PartLibrary)
            module.link_in(library._final_module if is_part else library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"  # so that LLVM may drop the many arguments that it does not use
        module.verify()
        self._optimize_final_module()
        self._finalize_final_module()

    def serialize_using_object_code(self) -> Any:
        """numba would store all of LLVM's form too, for other functions to link. Loading needs only its names."""
        names = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in sorted(self._exported))
        return self.name, "object", (self._get_compiled_object(), llvm.parse_assembly(names).as_bitcode())

    def _optimize_final_module(self) -> None:
        """The passes are nearly numba's. With fewer, or in another order, some loops are not vectorised."""
        module = self._final_module
        self._run("global_dead_code_eliminate", "sroa", "simplify_cfg")
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith(_WRAPPER):
                builder = self._codegen._pass_builder()
                builder.getFunctionPassManager().run(function, builder)
        self._run("always_inliner", "loop_rotate", "instruction_combine", "jump_threading")
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(module, builder)

    def _run(self, *names: str) -> None:
        passes = llvm.ModulePassManager()
        for name in names:
            getattr(passes, f"add_{name}_pass")()
        passes.run(self._final_module, self._codegen._pass_builder())


def _all_linked(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    """Adds the libraries that this one calls, however indirectly, in the order met."""
    for other in library._linking_libraries:
        if other not in found:
            found[other] = None
            if isinstance(other, PartLibrary):
                _all_linked(other, found)
    return found
