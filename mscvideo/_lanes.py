"""Sixteen integers of any width as one value, with operators and comparisons.

A pixel's neighbours, a distribution and a hidden layer all have sixteen entries, while `_vectors` fixes the count by
the type and cannot compare. Arithmetic wraps; a number stands for sixteen copies of itself; a comparison gives lanes of
one bit. Only kernels can work on lanes, and the arrays must be lean.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mscvideo._lean import check, parts

COUNT = 16
Lanes = Any  # in annotations
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_intrinsic: Callable[..., Any] = intrinsic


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


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _lanewise(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: _call(builder, f"llvm.{name}.v{COUNT}{a.type.element}", a.type, a, b)


def _binary(function: Any, emit: Callable[[Any, Any, Any], Any], compares: bool = False) -> None:
    """Define `function(lanes, lanes or number)`."""

    def typer(left: Any, right: Any) -> Any:
        if isinstance(left, _Lanes) and (right == left or isinstance(right, types.Integer)):
            return _Lanes(1) if compares else left
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = values
        if not isinstance(signature.args[1], _Lanes):
            number = builder.trunc(context.cast(builder, right, signature.args[1], types.int64), left.type.element)
            first = builder.insert_element(ir.Constant(left.type, None), number, _I32(0))
            right = builder.shuffle_vector(first, first, ir.Constant(_Lanes(32).llvm, None))
        return emit(builder, left, right)

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Lanes, types.Any)(lower)


def least(first: Lanes, second: Lanes) -> Lanes:
    """The smaller in each lane."""


def most(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane."""


def add_clipped(first: Lanes, second: Lanes) -> Lanes:
    """A sum that stops at the type's limits."""


for _name, _emit in {"add": "add", "sub": "sub", "mul": "mul", "and_": "and_", "rshift": "ashr"}.items():
    _binary(getattr(operator, _name), getattr(ir.IRBuilder, _emit))
for _test, _sign in {operator.gt: ">", operator.lt: "<", operator.ne: "!="}.items():
    _binary(_test, lambda builder, a, b, sign=_sign: builder.icmp_signed(sign, a, b), compares=True)  # type: ignore[misc]
for _function, _name in {least: "smin", most: "smax", add_clipped: "sadd.sat"}.items():
    _binary(_function, _lanewise(_name))


def _emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic's code, from a function of the builder and the arguments."""
    return lambda context, builder, signature, values: emit(builder, *values)


@_intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    zero = ir.Constant(lanes.llvm, None)
    return lanes(lanes), _emitting(lambda builder, a: _lanewise("smax")(builder, a, builder.sub(zero, a)))


@_intrinsic
def where(_: Any, test: Any, lanes: Any) -> Any:
    """Zero in the lanes that fail the test."""
    return lanes(test, lanes), _emitting(lambda builder, *pair: builder.select(*pair, ir.Constant(lanes.llvm, None)))


@_intrinsic
def as_bits(_: Any, test: Any) -> Any:
    """A comparison's results as a number; lane 0 is the lowest bit."""
    return types.int64(test), _emitting(lambda builder, a: builder.zext(builder.bitcast(a, ir.IntType(COUNT)), _I64))


@_intrinsic
def bit_count(_: Any, number: Any) -> Any:
    return types.int64(types.int64), _emitting(ir.IRBuilder.ctpop)


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    name, element = f"llvm.vector.reduce.add.v{COUNT}i{lanes.bits}", lanes.llvm.element
    return types.int64(lanes), _emitting(lambda builder, a: builder.sext(_call(builder, name, element, a), _I64))


@_intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    def emit(builder: Any, value: Any, place: Any) -> Any:
        return builder.sext(builder.extract_element(value, builder.and_(place, _I64(COUNT - 1))), _I64)

    return types.int64(lanes, types.int64), _emitting(emit)


@_intrinsic
def clip_to_bytes(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        for name, limit in ("smin", 127), ("smax", -128):
            value = _lanewise(name)(builder, value, ir.Constant(lanes.llvm, [limit] * COUNT))
        return builder.trunc(value, _Lanes(8).llvm)

    return _Lanes(8)(lanes), _emitting(emit)


def _address(context: Any, builder: Any, matrix: Any, row: Any, column: Any, span: int, width: Any = None) -> Any:
    """A pointer to `span` items in a row."""
    data, shape, _ = parts(builder, matrix)
    for index, size in (row, shape[0]), (column, shape[1]), (builder.add(column, _I64(span - 1)), shape[1]):
        check(context, builder, index, size)
    first = builder.gep(data, [builder.add(builder.mul(row, width or shape[1]), column)])
    return builder.bitcast(first, ir.VectorType(data.type.pointee, span).as_pointer())


@_intrinsic
def load(_: Any, matrix: Any, row: Any) -> Any:
    """One row of a matrix with sixteen columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, *values, _I64(0), COUNT, _I64(COUNT)), align=2)

    return _Lanes(matrix.dtype.bitwidth)(matrix, types.int64), emit


@_intrinsic
def store(_: Any, matrix: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, *values[:2], _I64(0), COUNT, _I64(COUNT)), align=2)

    return types.void(matrix, types.int64, _Lanes(matrix.dtype.bitwidth)), emit


def window(offsets: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(plane, y, x)`, which reads an int32 plane at sixteen offsets (dx, dy), with -4 <= dx <= 4."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plane, y, x = values
        result = ir.Constant(_Lanes(32).llvm, None)
        for i, (dx, dy) in enumerate(offsets):
            # A wide load would stall on the sample that was stored just before it.
            first, span = (dx, 1) if (dy == 0 and dx < 0) or dx == 4 else (-4, 8) if dy else (0, 4)
            address = _address(context, builder, plane, builder.add(y, _I64(dy)), builder.add(x, _I64(first)), span)
            item = builder.extract_element(builder.load(address, align=4), _I32(dx - first))
            result = builder.insert_element(result, item, _I32(i))
        return result

    return intrinsic(lambda _, plane, y, x: (_Lanes(32)(plane, types.int64, types.int64), emit))
