"""Sixteen integers as one value, for kernels whose work the loop vectoriser cannot see.

These are LLVM's generic vectors, so every CPU gives the same result. Arithmetic wraps; a number stands for sixteen
copies of itself; a comparison gives a lane of one bit. Only kernels can work on lanes.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

COUNT = 16
Lanes = Any  # in annotations
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def zero_rows(count: int, dtype: type) -> np.ndarray:
    """A matrix for `load` and `store`, placed so that no row lies across two cache lines."""
    spare = np.zeros(count * COUNT + 64, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + count * COUNT].reshape(count, COUNT)


class _Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        super().__init__(f"lanes{bits}")
        self.bits = bits
        self.llvm = ir.VectorType(ir.IntType(bits), COUNT)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _spread(context: Any, builder: Any, value: Any, kind: Any, wanted: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number = builder.trunc(context.cast(builder, value, kind, types.int64), wanted.llvm.element)
    single = builder.insert_element(ir.Constant(wanted.llvm, None), number, _I32(0))
    return _shuffle(builder, single, single, [0] * COUNT)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _binary(function: Any, emit: Callable[[Any, Any, Any], Any], compares: bool = False) -> None:
    """Define `function(lanes, lanes or number)`."""

    def typer(left: Any, right: Any) -> Any:
        if isinstance(left, _Lanes) and (right == left or isinstance(right, types.Integer)):
            return _Lanes(1) if compares else left
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, values[0], _spread(context, builder, values[1], signature.args[1], signature.args[0]))

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Lanes, types.Any)(lower)


def _named(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: _call(builder, f"llvm.{name}.v{COUNT}{a.type.element}", a.type, a, b)


def least(first: Lanes, second: Lanes) -> Lanes:
    """The smaller in each lane."""


def most(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane."""


def add_clipped(first: Lanes, second: Lanes) -> Lanes:
    """A sum that stops at the type's limits."""


for _name, _emit in {"add": "add", "sub": "sub", "mul": "mul", "and_": "and_", "rshift": "ashr"}.items():
    _binary(getattr(operator, _name), getattr(ir.IRBuilder, _emit))
_binary(operator.gt, lambda builder, a, b: builder.icmp_signed(">", a, b), compares=True)
_binary(operator.lt, lambda builder, a, b: builder.icmp_signed("<", a, b), compares=True)
_binary(operator.ne, lambda builder, a, b: builder.icmp_signed("!=", a, b), compares=True)
_binary(least, _named("smin"))
_binary(most, _named("smax"))
_binary(add_clipped, _named("sadd.sat"))


def _intrinsic(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


@_intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _named("smax")(builder, values[0], builder.sub(ir.Constant(lanes.llvm, None), values[0]))

    return lanes(lanes), emit


@_intrinsic
def where(_: Any, test: Any, lanes: Any) -> Any:
    """Zero in the lanes that fail the test."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], ir.Constant(lanes.llvm, None))

    return lanes(test, lanes), emit


@_intrinsic
def as_bits(_: Any, test: Any) -> Any:
    """A comparison's results as a number; lane 0 is the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(COUNT)), _I64)

    return types.int64(test), emit


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = lanes.llvm.element
        return builder.sext(_call(builder, f"llvm.vector.reduce.add.v{COUNT}{element}", element, values[0]), _I64)

    return types.int64(lanes), emit


@_intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sext(builder.extract_element(values[0], builder.and_(values[1], _I64(COUNT - 1))), _I64)

    return types.int64(lanes, types.int64), emit


@_intrinsic
def widen(_: Any, lanes: Any) -> Any:
    return _Lanes(32)(lanes), lambda context, builder, signature, values: builder.sext(values[0], _Lanes(32).llvm)


@_intrinsic
def clip_to_bytes(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low = _named("smin")(builder, values[0], ir.Constant(lanes.llvm, [127] * COUNT))
        return builder.trunc(_named("smax")(builder, low, ir.Constant(lanes.llvm, [-128] * COUNT)), _Lanes(8).llvm)

    return _Lanes(8)(lanes), emit


def _address(context: Any, builder: Any, kind: Any, value: Any, row: Any, column: Any, span: int) -> Any:
    """A pointer to `span` items in a row of a C-contiguous matrix. It obeys NUMBA_BOUNDSCHECK."""
    array = context.make_array(kind)(context, builder, value)
    height, width = cgutils.unpack_tuple(builder, array.shape)
    if context.enable_boundscheck:
        for index, size in (row, height), (column, width), (builder.add(column, _I64(span - 1)), width):
            with builder.if_then(builder.icmp_unsigned(">=", index, size), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    return builder.gep(array.data, [builder.add(builder.mul(row, width), column)])


def _load(builder: Any, address: Any, kind: Any, span: int) -> Any:
    bits = kind.dtype.bitwidth
    return builder.load(builder.bitcast(address, ir.VectorType(ir.IntType(bits), span).as_pointer()), align=bits // 8)


def _row(context: Any, builder: Any, kind: Any, values: Any) -> Any:
    if context.enable_boundscheck:
        return _address(context, builder, kind, values[0], values[1], _I64(0), COUNT)
    return builder.gep(
        context.make_array(kind)(context, builder, values[0]).data, [builder.mul(values[1], _I64(COUNT))]
    )


@_intrinsic
def load(_: Any, matrix: Any, row: Any) -> Any:
    """One row of a C-contiguous matrix with sixteen columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _load(builder, _row(context, builder, matrix, values), matrix, COUNT)

    return _Lanes(matrix.dtype.bitwidth)(matrix, types.int64), emit


@_intrinsic
def store(_: Any, matrix: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_row(context, builder, matrix, values), lanes.llvm.as_pointer())
        builder.store(values[2], address, align=lanes.bits // 8)
        return context.get_dummy_value()

    return types.none(matrix, types.int64, _Lanes(matrix.dtype.bitwidth)), emit


def window(offsets: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(plane, y, x)`, which reads an int32 plane at sixteen offsets (dx, dy), with -4 <= dx <= 4."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, (plane, y, x) = signature.args[0], values
        result = ir.Constant(_Lanes(32).llvm, None)
        for i, (dx, dy) in enumerate(offsets):
            # A wide load would stall on the sample that was stored just before it.
            first, span = (dx, 1) if (dy == 0 and dx < 0) or dx == 4 else (-4, 8) if dy else (0, 4)
            row, column = builder.add(y, _I64(dy)), builder.add(x, _I64(first))
            items = _load(builder, _address(context, builder, kind, plane, row, column, span), kind, span)
            result = builder.insert_element(result, builder.extract_element(items, _I32(dx - first)), _I32(i))
        return result

    @_intrinsic
    def gather(_: Any, plane: Any, y: Any, x: Any) -> Any:
        return _Lanes(32)(plane, types.int64, types.int64), emit

    return gather


@_intrinsic
def bit_length(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(_I64(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@_intrinsic
def bit_count(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])
