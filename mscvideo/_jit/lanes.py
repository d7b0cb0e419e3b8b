"""Sixteen integers as one value, with Python's operators, so that a kernel can treat sixteen pixels as it would one.

`vectors` fixes the count by the type, and cannot compare. Here arithmetic wraps; a number stands for sixteen copies of
itself; a comparison gives a *test*, whose lanes count as 0 or 1. Only kernels can work on lanes, in lean arrays.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mscvideo._jit.lean import check, parts

COUNT = 16
Lanes = Any  # in annotations
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_intrinsic: Callable[..., Any] = intrinsic


def zero_rows(count: int, dtype: type) -> np.ndarray:
    """A matrix for `load` and `store`, placed so that no row lies across two cache lines."""
    spare: np.ndarray = np.zeros(count * COUNT + 64, dtype)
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


_TEST, _WIDE = _Lanes(1), _Lanes(32)


def _common(*kinds: Any) -> _Lanes:
    """The widest lanes among these; 32 bits if there are only tests and numbers."""
    return _Lanes(max((kind.bits for kind in kinds if isinstance(kind, _Lanes) and kind != _TEST), default=32))


def _cast(context: Any, builder: Any, value: Any, kind: Any, wanted: _Lanes) -> Any:
    if not isinstance(kind, _Lanes):
        number = builder.trunc(context.cast(builder, value, kind, types.int64), wanted.llvm.element)
        first = builder.insert_element(ir.Constant(wanted.llvm, None), number, _I32(0))
        return builder.shuffle_vector(first, first, ir.Constant(_WIDE.llvm, None))
    resize = builder.trunc if kind.bits > wanted.bits else builder.zext if kind == _TEST else builder.sext
    return resize(value, wanted.llvm)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v16{values[0].type.element}")
    return builder.call(function, values)


def _binary(function: Any, emit: Callable[..., Any], compares: bool = False, logical: bool = False) -> None:
    def operands(left: Any, right: Any) -> _Lanes:
        return _TEST if logical and left == right == _TEST else _common(left, right)

    def typer(left: Any, right: Any) -> Any:
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return _TEST if compares else operands(left, right)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, wanted = zip(values, signature.args, strict=True), operands(*signature.args)
        return emit(builder, *(_cast(context, builder, *pair, wanted) for pair in pairs))

    type_callable(function)(lambda _: typer)
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Integer), (types.Integer, _Lanes):
        lower_builtin(function, *kinds)(lower)


def least(first: Lanes, second: Lanes) -> Lanes:
    """The smaller in each lane."""


def most(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane."""


def add_clipped(first: Lanes, second: Lanes) -> Lanes:
    """A sum that stops at the type's limits."""


def _define_operators() -> None:
    """A shift must be by less than the lanes' width."""
    instructions = {"add": "add", "sub": "sub", "mul": "mul", "lshift": "shl", "rshift": "ashr"}
    logical = {"and": "and_", "or": "or_", "xor": "xor"}
    for name, instruction in (instructions | logical).items():
        for function in getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__"):
            _binary(function, getattr(ir.IRBuilder, instruction), logical=name in logical)
    for name, sign in {"gt": ">", "ge": ">=", "lt": "<", "eq": "==", "ne": "!="}.items():
        _binary(getattr(operator, name), lambda builder, a, b, sign=sign: builder.icmp_signed(sign, a, b), True)
    for function, name in (least, "smin"), (most, "smax"), (add_clipped, "sadd.sat"):
        _binary(function, lambda builder, a, b, name=name: _call(builder, name, a.type, a, b))


_define_operators()


def _emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic's code, from a function of the builder and the arguments."""
    return lambda context, builder, signature, values: emit(builder, *values)


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """A number or a test as lanes of 32 bits."""
    return _WIDE(value), lambda context, builder, _, values: _cast(context, builder, values[0], value, _WIDE)


@_intrinsic
def where(_: Any, test: Any, passed: Any, failed: Any) -> Any:
    kind = _common(passed, failed)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_cast(context, builder, *pair, kind) for pair in pairs))

    return kind(_TEST, passed, failed), emit


@_intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    return lanes(lanes), _emitting(lambda builder, a: _call(builder, "abs", a.type, a, cgutils.false_bit))


@_intrinsic
def bit_lengths(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        zeros = _call(builder, "ctlz", value.type, value, cgutils.false_bit)
        return builder.sub(ir.Constant(value.type, [32] * COUNT), zeros)

    return _WIDE(_WIDE), _emitting(emit)


@_intrinsic
def bit_counts(_: Any, lanes: Any) -> Any:
    return lanes(lanes), _emitting(lambda builder, a: _call(builder, "ctpop", a.type, a))


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum, which wraps as the lanes do."""
    return types.int32(_WIDE), _emitting(lambda builder, a: _call(builder, "vector.reduce.add", _I32, a))


@_intrinsic
def as_bits(_: Any, test: Any) -> Any:
    """A test as a number; lane 0 is the lowest bit."""
    return types.int64(_TEST), _emitting(lambda builder, a: builder.zext(builder.bitcast(a, ir.IntType(COUNT)), _I64))


@_intrinsic
def as_test(_: Any, bits: Any) -> Any:
    short = ir.IntType(COUNT)
    return _TEST(types.int64), _emitting(lambda builder, a: builder.bitcast(builder.trunc(a, short), _TEST.llvm))


@_intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The position of a number's lowest set bit."""
    return types.int64(types.int64), _emitting(lambda builder, a: builder.cttz(a, cgutils.false_bit))


@_intrinsic
def lane_count(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), _emitting(ir.IRBuilder.ctpop)


def _row(context: Any, builder: Any, matrix: Any, row: Any) -> Any:
    data, shape, _ = parts(builder, matrix)
    check(context, builder, row, shape[0])
    return builder.gep(builder.bitcast(data, ir.VectorType(data.type.pointee, COUNT).as_pointer()), [row])


@_intrinsic
def load(_: Any, matrix: Any, row: Any) -> Any:
    """One row of a matrix of signed integers with sixteen columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, *values), align=1)

    return _Lanes(matrix.dtype.bitwidth)(matrix, types.int64), emit


@_intrinsic
def store(_: Any, matrix: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _cast(context, builder, values[2], lanes, _Lanes(matrix.dtype.bitwidth))
        builder.store(value, _row(context, builder, *values[:2]), align=1)

    return types.void(matrix, types.int64, lanes), emit


def gatherer(places: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(matrix, row, wrap)`, which gives a tuple of 32-bit lanes, one for each place (rows, lanes).

    Lane i gets the item that many rows and lanes on. Past the last lane come the first ones, `wrap` rows later.
    """
    kind = types.UniTuple(_WIDE, len(places))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, row, wrap = values
        found = []
        for rows, lanes in places:
            own = builder.add(row, _I64(rows))
            pair = (builder.sub(own, wrap), own) if lanes < 0 else (own, builder.add(own, wrap))
            first, second = (builder.load(_row(context, builder, matrix, each), align=1) for each in pair)
            order = ir.Constant(_WIDE.llvm, [lanes % COUNT + i for i in range(COUNT)])
            found.append(builder.sext(builder.shuffle_vector(first, second, order), _WIDE.llvm))
        return context.make_tuple(builder, kind, found)

    return intrinsic(lambda _, matrix, row, wrap: (kind(matrix, types.int64, types.int64), emit))
