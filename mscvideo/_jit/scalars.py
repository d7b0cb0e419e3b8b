"""Casts and bit operations on single numbers, for use inside kernels."""

from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # its own annotation would count the typing context among the arguments

# Casts that numba understands, and that type checkers take for plain numbers.
i32: Any = np.int32
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64
f32: Any = np.float32


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """As int.bit_length, for a value that is not negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@intrinsic
def bit_count(_: Any, value: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.int64(types.int64), emit


@intrinsic
def shift_right(_: Any, value: Any, bits: Any) -> Any:
    """In 32 bits. numba's `>>` widens to 64, which halves the lanes of a vectorised loop."""
    return types.int32(types.int32, types.int32), lambda context, builder, signature, values: builder.ashr(*values)
