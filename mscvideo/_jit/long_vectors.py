"""Rows with lanes of 64 bits, and the operations that reach memory lane by lane. `vectors` has their operators."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mscvideo._jit.array_view import check_index, parts
from mscvideo._jit.scalars import intrinsic
from mscvideo._jit.vector_ir import I32, I64, LANES, ROW, ROW_CONDITION, VectorType, address_of, cast, shuffle, splat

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
def short_quotient(_: Any, dividend: Any, divisor: Any) -> Any:
    """The same for int32 lanes that are not negative. Their quotient as floats never rounds up to a whole number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (cast(context, builder, *pair, ROW) for pair in zip(values, signature.args, strict=True))
        a, b = (builder.sitofp(operand, ir.VectorType(ir.DoubleType(), LANES)) for operand in operands)
        return builder.fptosi(builder.fdiv(a, b), ROW.llvm)

    return ROW(dividend, divisor), emit


def _gather(context: Any, builder: Any, table: Any, indices: Any, kind: Any, items: int) -> Any:
    """Each lane is loaded from `items` items of a flat view."""
    (data, _, size), result = parts(builder, table), ir.Constant(kind.llvm, None)
    for lane in map(I32, range(LANES)):
        index = builder.extract_element(indices, lane)
        index = index if index.type == I64 else builder.zext(index, I64)
        check_index(context, builder, builder.add(index, I64(items - 1)), size)
        address = builder.bitcast(builder.gep(data, [index]), kind.llvm.element.as_pointer())
        result = builder.insert_element(result, builder.load(address, align=1), lane)
    return result


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """The item of a flat view at each lane's index."""
    kind = VectorType(table.dtype, LANES)
    return kind(table, indices), lambda context, builder, _, values: _gather(
        context, builder, values[0], values[1], kind, 1
    )


@intrinsic
def look_up_pairs(_: Any, table: Any, indices: Any) -> Any:
    """For a table of int16: that item in each lane's low half, and the next item in its high half."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, half = _gather(context, builder, values[0], values[1], ROW, 2), splat(builder, I32(16), LANES)
        return pairs if sys.byteorder == "little" else builder.or_(builder.shl(pairs, half), builder.lshr(pairs, half))

    return ROW(table, indices), emit


@intrinsic
def copy_transposed(_: Any, source: Any, start: Any, stride: Any, out: Any, out_start: Any, out_stride: Any) -> Any:
    """Copy a square of LANES rows from one view to another, by flat offsets, with rows and columns swapped."""
    kind = VectorType(source.dtype, LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(array: Any, value: Any, first: Any, step: Any) -> list[Any]:
            offsets = [builder.add(first, builder.mul(step, I64(row))) for row in range(LANES)]
            return [address_of(context, builder, array, value, offset, kind) for offset in offsets]

        square, half = [builder.load(address, align=1) for address in rows(source, *values[:3])], LANES // 2
        zipped = [[first + lane // 2 + lane % 2 * LANES for lane in range(LANES)] for first in (0, half)]
        for _ in range(half.bit_length()):
            square = [shuffle(builder, square[i], square[i + half], lanes) for i in range(half) for lanes in zipped]
        for row, address in zip(square, rows(out, *values[3:]), strict=True):
            builder.store(row, address, align=1)

    return types.void(source, types.intp, types.intp, out, types.intp, types.intp), emit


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
