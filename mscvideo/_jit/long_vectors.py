"""Rows with lanes of 64 bits, and the operations that reach memory lane by lane. `vectors` has their operators."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mscvideo._jit.array_view import check_index, parts
from mscvideo._jit.scalars import intrinsic
from mscvideo._jit.vector_ir import I32, I64, LANES, ROW, ROW_CONDITION, VectorType, address_of, cast, splat

_LONG = VectorType(types.int64, LANES)


@intrinsic
def to_long(_: Any, value: Any) -> Any:
    """A row, or a number in every lane, as int64."""
    return _LONG(value), lambda context, builder, _, values: cast(context, builder, values[0], value, _LONG)


@intrinsic
def from_long(_: Any, vector: Any) -> Any:
    """The low 32 bits of each lane."""
    return ROW(_LONG), lambda context, builder, _, values: builder.trunc(values[0], ROW.llvm)


@intrinsic
def quotient(_: Any, dividend: Any, divisor: Any) -> Any:
    """`dividend // divisor` as int64, for a divisor above 0 and a quotient within 2^50 of 0.

    CPUs divide vectors only as floats. That estimate is off by at most one, and the remainder shows which way.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (cast(context, builder, *pair, _LONG) for pair in zip(values, signature.args, strict=True))
        doubles = ir.VectorType(ir.DoubleType(), LANES)
        floor = cgutils.get_or_insert_function(builder.module, ir.FunctionType(doubles, [doubles]), "llvm.floor.v16f64")
        estimate = builder.call(floor, [builder.fdiv(builder.sitofp(a, doubles), builder.sitofp(b, doubles))])
        estimate = builder.fptosi(estimate, _LONG.llvm)
        rest = builder.sub(a, builder.mul(estimate, b))
        low, high = builder.icmp_signed(">=", rest, b), builder.icmp_signed("<", rest, splat(builder, I64(0), LANES))
        return builder.sub(builder.add(estimate, builder.zext(low, _LONG.llvm)), builder.zext(high, _LONG.llvm))

    return _LONG(dividend, divisor), emit


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """The item of a flat view at each lane's index."""
    kind = VectorType(table.dtype, LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (data, _, size), result = parts(builder, values[0]), ir.Constant(kind.llvm, None)
        for lane in map(I32, range(LANES)):
            index = context.cast(builder, builder.extract_element(values[1], lane), indices.dtype, types.intp)
            check_index(context, builder, index, size)
            result = builder.insert_element(result, builder.load(builder.gep(data, [index])), lane)
        return result

    return kind(table, indices), emit


@intrinsic
def store_chosen(_: Any, array: Any, offset: Any, vector: Any, chosen: Any) -> Any:
    """Store the chosen lanes of an int32 row one after the other. The array must have room for all lanes there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, array, values[0], values[1], ROW)
        kind = ir.FunctionType(ROW.llvm, [ROW.llvm, ROW_CONDITION.llvm, ROW.llvm])
        compress = cgutils.get_or_insert_function(builder.module, kind, "llvm.experimental.vector.compress.v16i32")
        builder.store(
            builder.call(compress, [values[2], values[3], ir.Constant(ROW.llvm, ir.Undefined)]), address, align=4
        )

    return types.void(array, types.intp, ROW, ROW_CONDITION), emit
