"""The CPUs that code is built for: this very one, or a level that a whole family shares."""

import functools
import platform
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.registry import cpu_target

_V2 = {"cx16", "sahf", "popcnt", "sse3", "ssse3", "sse4.1", "sse4.2"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
# LLVM's name for each level, and the features that it takes for granted. The quickest comes first.
_X86_LEVELS: dict[str, set[str]] = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2, "generic": set()}
LEVELS = _X86_LEVELS if platform.machine().lower() in ("x86_64", "amd64") else {"generic": set()}

Cpu = tuple[str, str]  # LLVM's name for it, and its list of features; a level has none


def level(name: str) -> Cpu:
    return name, ""


def runnable(features: str) -> list[Cpu]:
    """The levels that a CPU with these features can run, the quickest first."""
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return [level(name) for name, needed in LEVELS.items() if needed <= present]


@functools.cache
def usable() -> list[Cpu]:
    """The CPU that this process compiles for, and then the levels whose code it may load in place of its own."""
    own = cpu_target.target_context.codegen().magic_tuple()[1:]
    config: Any = numba.config
    if config.CPU_NAME is not None or config.CPU_FEATURES is not None:  # the user asks for exactly that build
        return [own]
    return [own, *runnable(own[1])]


def triple() -> str:
    """The architecture and the operating system."""
    return str(llvm.get_process_triple())
