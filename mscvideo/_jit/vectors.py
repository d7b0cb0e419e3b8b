"""Fixed-width vectors for kernels, where numba's loop vectoriser would spend longer on set-up than on the work.

They are plain LLVM vectors, so they compile for any CPU and give the same bits on all.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from mscvideo._jit.lean import Lean, check, intrinsic, parts

LANES = {types.int16: 32, types.int32: 8, types.float32: 8}
_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES[vector.dtype]))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    if isinstance(array_type, Lean):
        data, _, size = parts(builder, array)
    else:
        whole = context.make_array(array_type)(context, builder, array)
        data, size = whole.data, whole.nitems
    check(context, builder, offset, size)
    check(context, builder, builder.add(offset, offset.type(LANES[array_type.dtype] - 1)), size)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(Vector(array_type.dtype)).as_pointer())


def _splat(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, count), None))


def _widen(builder: Any, vector: Any) -> Any:
    return builder.sext(vector, ir.VectorType(_I32, vector.type.count))


def _pick(builder: Any, vector: Any, lanes: range) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at a flat offset into a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=2)

    return Vector(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=2)

    return types.void(array, types.intp, Vector(array.dtype)), build


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros, of the array's type."""
    result = Vector(array.dtype)
    return result(array), lambda context, *_: ir.Constant(context.get_value_type(result), None)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Integers wrap around."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values) if a.dtype == types.float32 else builder.add(*values)

    return a(a, a), build


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fsub(*values) if a.dtype == types.float32 else builder.sub(*values)

    return a(a, a), build


@intrinsic
def floats(_: Any, a: Any) -> Any:
    """An int32 vector as float32."""
    result = Vector(types.float32)
    return result(a), lambda context, builder, _, values: builder.sitofp(values[0], context.get_value_type(result))


@intrinsic
def integers(_: Any, a: Any) -> Any:
    """A float32 vector as int32, rounded towards zero."""
    result = Vector(types.int32)
    return result(a), lambda context, builder, _, values: builder.fptosi(values[0], context.get_value_type(result))


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """A vector of one value, of the array's type."""
    count = LANES[array.dtype]
    return Vector(array.dtype)(array, array.dtype), lambda _, builder, __, values: _splat(builder, values[1], count)


def _bounded(builder: Any, vector: Any, test: str, bound: Any) -> Any:
    return builder.select(builder.icmp_signed(test, vector, bound), bound, vector)


@intrinsic
def tapered(_: Any, a: Any, peak: Any) -> Any:
    """Integers: a, limited in size to max(peak + (peak >> 2) - (|a| >> 2), 0)."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, peaks, two = values[0], _splat(builder, values[1], 8), _splat(builder, _I32(2), 8)
        size = _bounded(builder, vector, "<", builder.neg(vector))
        limit = builder.sub(builder.add(peaks, builder.ashr(peaks, two)), builder.ashr(size, two))
        limit = _bounded(builder, limit, "<", ir.Constant(vector.type, None))
        return _bounded(builder, _bounded(builder, vector, "<", builder.neg(limit)), ">", limit)

    return a(a, a.dtype), build


@intrinsic
def between(_: Any, a: Any, low: Any, high: Any) -> Any:
    """Integers: min(max(a, low), high)."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lows, highs = (_splat(builder, bound, values[0].type.count) for bound in values[1:])
        return _bounded(builder, _bounded(builder, values[0], "<", lows), ">", highs)

    return a(a, a.dtype, a.dtype), build


@intrinsic
def times(_: Any, a: Any, factor: Any) -> Any:
    """a * factor; for int16, (a * factor + 2^14) >> 15."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, factors = values[0], _splat(builder, values[1], LANES[a.dtype])
        if a.dtype == types.float32:
            return builder.fmul(vector, factors)
        if a.dtype == types.int32:
            return builder.mul(vector, factors)
        product = builder.mul(_widen(builder, vector), _widen(builder, factors))
        half, shift = (_splat(builder, _I32(number), LANES[a.dtype]) for number in (1 << 14, 15))
        return builder.trunc(builder.ashr(builder.add(product, half), shift), vector.type)

    return a(a, a.dtype), build


@intrinsic
def shrink(_: Any, a: Any, bits: Any) -> Any:
    """a / 2^bits; integers round to nearest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, shift = values
        whole, count = builder.shl(_I32(1), shift), vector.type.count
        if a.dtype == types.float32:
            return builder.fdiv(vector, _splat(builder, builder.sitofp(whole, ir.FloatType()), count))
        half = _splat(builder, builder.lshr(whole, _I32(1)), count)
        return builder.ashr(builder.add(vector, half), _splat(builder, shift, count))

    return a(a, types.int32), build


def _shuffle(lanes: list[int]) -> Any:
    """An intrinsic that picks these lanes from two eight-lane vectors laid end to end."""
    order = ir.Constant(ir.VectorType(_I32, 8), lanes)
    return intrinsic(lambda _, a, b: (a(a, a), lambda _, builder, __, pair: builder.shuffle_vector(*pair, order)))


interleave_low, interleave_high = _shuffle([0, 8, 1, 9, 2, 10, 3, 11]), _shuffle([4, 12, 5, 13, 6, 14, 7, 15])
even_lanes, odd_lanes = _shuffle(list(range(0, 16, 2))), _shuffle(list(range(1, 16, 2)))


@intrinsic
def look_up(_: Any, table: Any, a: Any, bits: Any) -> Any:
    """Lane min(a >> bits, 7) of a table, for each lane of an int32 vector that is not negative."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _bounded(
            builder, builder.lshr(values[1], _splat(builder, values[2], 8)), ">", _splat(builder, _I32(7), 8)
        )
        result = values[0]
        for lane in map(_I32, range(8)):
            found = builder.extract_element(values[0], builder.extract_element(places, lane))
            result = builder.insert_element(result, found, lane)
        return result

    return table(table, a, types.int32), build


@intrinsic
def halved(_: Any, a: Any) -> Any:
    """Floats: lane i becomes a[2i - 2] + 3 a[2i - 1] + 3 a[2i] + a[2i + 1], with zeros beyond the ends."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def every_other(first: int) -> Any:
            lanes = [lane if 0 <= lane < 8 else 8 for lane in range(first, first + 16, 2)]
            zero = ir.Constant(values[0].type, None)
            return builder.shuffle_vector(values[0], zero, ir.Constant(ir.VectorType(_I32, 8), lanes))

        inner = builder.fmul(builder.fadd(every_other(-1), every_other(0)), _splat(builder, ir.FloatType()(3), 8))
        return builder.fadd(inner, builder.fadd(every_other(-2), every_other(1)))

    return a(a), build


@intrinsic
def product(_: Any, a: Any, b: Any) -> Any:
    """Floats, lane by lane."""
    return a(a, a), lambda context, builder, signature, values: builder.fmul(*values)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of a float vector's lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fold(builder, values[0], builder.fadd)

    return a.dtype(a), build


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    while (count := vector.type.count) > 1:
        vector = combine(_pick(builder, vector, range(count // 2)), _pick(builder, vector, range(count // 2, count)))
    return builder.extract_element(vector, _I32(0))


@intrinsic
def dot(_: Any, a: Any, b: Any) -> Any:
    """The sum of two integer vectors' products, which wraps at 32 bits."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = builder.mul(*(_widen(builder, value) for value in values))
        count = terms.type.count
        pairs = builder.add(_pick(builder, terms, range(0, count, 2)), _pick(builder, terms, range(1, count, 2)))
        return _fold(builder, pairs, builder.add)

    return types.int32(a, a), build


@intrinsic
def rectify(_: Any, a: Any) -> Any:
    """Integers: max(a, 0)."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = ir.Constant(values[0].type, None)
        return builder.select(builder.icmp_signed(">", values[0], zero), values[0], zero)

    return a(a), build


@intrinsic
def where_positive(_: Any, test: Any, a: Any) -> Any:
    """Integers: a where test > 0, else 0."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = ir.Constant(values[0].type, None)
        return builder.select(builder.icmp_signed(">", values[0], zero), values[1], zero)

    return a(a, a), build


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """As int.bit_length, for a value that is not negative."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], ir.IntType(1)(0)))

    return types.int64(types.int64), build


@intrinsic
def eight_bytes(_: Any, array: Any, offset: Any) -> Any:
    """The bytes at a flat offset into a lean array, as one number with the first lowest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, size = parts(builder, values[0])
        check(context, builder, builder.add(values[1], values[1].type(7)), size)
        word = builder.load(builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(64).as_pointer()), align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.int64(array, types.intp), build
