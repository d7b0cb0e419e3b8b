"""From a function's bytecode to LLVM's input: numba's passes, less what no kernel needs. A part of `internals`.

Kernels count no references, so no pass has to work out where a variable dies. They have no inner functions,
generators, `with` blocks or array expressions either.
"""

import contextlib
import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from numba.core import (
    analysis,
    funcdesc,
    ir,
    ir_utils,
    lowering,
    rewrites,
    ssa,
    transforms,
    typed_passes,
    untyped_passes,
)
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.types import functions


def pipeline() -> Any:
    passes = PassManager("mscvideo")
    for each in _Untyped, typed_passes.NopythonTypeInference, _Lowering, typed_passes.NoPythonBackend:
        passes.add_pass(each)
    passes.finalize()
    return passes


@register_pass(mutates_CFG=True, analysis_only=False)
class _Untyped(FunctionPass):
    """All that comes before type inference. numba would analyse the variables anew after each of these steps."""

    _name = "mscvideo_untyped"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        untyped_passes.TranslateByteCode().run_pass(state)
        untyped_passes.FixupArgs().run_pass(state)
        function = state.func_ir
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        analysis.rewrite_semantic_constants(function, state.args)
        analysis.dead_branch_prune(function, state.args)
        for rewrite in (kind(state) for kind in rewrites.rewrite_registry.rewrites["before-inference"]):
            for label in function.blocks:
                while rewrite.match(function, function.blocks[label], None, None):
                    function.blocks[label] = rewrite.apply()
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        ssa.reconstruct_ssa(function)
        function._definitions = ir_utils.build_definitions(function.blocks)
        analysis.dead_branch_prune(function, state.args)
        return True


class _Lower(lowering.Lower):
    """Keeps a variable that is set once as a plain value. numba would store it, for LLVM to undo at length."""

    def _find_singly_assigned_variable(self) -> None:
        graph = analysis.compute_cfg_from_blocks(self.func_ir.blocks)
        self._order = graph.topo_order()
        assignments = [
            (each.target.name, label) for label in self._order for each in self.blocks[label].find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assignments)
        homes = {name: label for name, label in assignments if counts[name] == 1}
        dominators = graph.dominators()
        for label, names in analysis.compute_use_defs(self.func_ir.blocks).usemap.items():
            for name in names & homes.keys():
                if homes[name] == label or homes[name] not in dominators.get(label, ()):
                    del homes[name]
        self._singly_assigned_vars = set(homes)
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_function_body(self) -> Any:
        """In an order in which each value is made before it is used."""
        for label in sorted(self._order):
            self.blkmap[label] = self.function.append_basic_block(f"B{label}")
        self.pre_lower()
        entry = self.builder.basic_block
        for label in self._order:
            self.builder.position_at_end(self.blkmap[label])
            self._cur_ir_block = self.blocks[label]
            self.lower_block(self.blocks[label])
        self.post_lower()
        return entry

    def lower_block(self, block: Any) -> None:
        for instruction in block.body:
            self.loc = instruction.loc
            if isinstance(instruction, ir.Assign):
                name = instruction.target.name
                self.storevar(self.lower_assign(self.typeof(name), instruction), name)
            else:
                self.lower_inst(instruction)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name: Any = "mscvideo_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        state.targetctx.mangler = _symbol_name
        return super().run_pass(state)


def _symbol_name(name: str, kinds: Any, *, abi_tags: Any = (), uid: int | None = None) -> str:
    """numba would spell out the types, in up to 15000 letters. `uid` alone is unique only within one process."""
    digest = hashlib.sha256(" ".join(map(str, [*kinds, *abi_tags])).encode()).hexdigest()[:16]
    return str(funcdesc.default_mangler(name, (), abi_tags=[digest], uid=uid))


_CALL_TYPES: dict[Any, tuple[Any, Any]] = {}
_FUNCTION: Any = functions.BaseFunction
_find_call_type = _FUNCTION.get_call_type


def _remembered_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords:
        return _find_call_type(function, context, arguments, keywords)
    key = function, *arguments
    if key not in _CALL_TYPES:
        signature = _find_call_type(function, context, arguments, keywords)
        _CALL_TYPES[key] = signature, function._impl_keys[signature.args]
    signature, implementation = _CALL_TYPES[key]
    function._impl_keys[signature.args] = implementation
    return signature


@contextlib.contextmanager
def remembering_call_types() -> Iterator[None]:
    """numba would try all the templates of `+` anew each time that it meets one. Hold the compiler's lock."""
    before = _FUNCTION.get_call_type
    _FUNCTION.get_call_type = _remembered_call_type
    try:
        yield
    finally:
        _FUNCTION.get_call_type = before
