"""SIMD vectors for kernels, where numba's loop vectoriser would spend longer on set-up than on the work.

A vector takes Python's arithmetic, shift, bit and comparison operators. A number stands for a copy in every lane.
Integers wrap around, and a shift must be by less than the lanes' width. A comparison gives a *condition*, whose lanes
count as 0 or 1. These are plain LLVM vectors, so they compile for any CPU and give the same bits on all.

`load` and `store` reach any offset of an array: 8 lanes of 32 bits, or 32 of 16 bits. `load_wide` and `store_wide` do
so with ROW_LANES lanes. `load_row` and `store_row` move one row of a matrix that has ROW_LANES columns.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mscvideo._jit import aligned
from mscvideo._jit.array_view import ArrayView, check_index, parts
from mscvideo._jit.scalars import intrinsic

ROW_LANES = 16
Vector = Any  # in annotations
_LOADED_LANES = {types.int16: 32, types.int32: 8, types.float32: 8}
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def zero_rows(count: int, dtype: type) -> np.ndarray:
    """A matrix for `load_row` and `store_row`, placed so that no row lies across two cache lines."""
    return aligned.zeros((count, ROW_LANES), dtype)


class _VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        super().__init__(f"Vector({dtype}, {count})")
        self.dtype, self.count = dtype, count
        self.is_float, self.is_condition = dtype == types.float32, dtype == types.boolean
        self.bits = 1 if self.is_condition else dtype.bitwidth
        self.llvm = ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(self.bits), count)


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


_ROW, _ROW_CONDITION = _VectorType(types.int32, ROW_LANES), _VectorType(types.boolean, ROW_LANES)


def _common_type(*kinds: Any) -> _VectorType:
    """The widest of these vectors; int32 lanes if there are only conditions and numbers."""
    vectors = [kind for kind in kinds if isinstance(kind, _VectorType)]
    if len({(kind.count, kind.is_float) for kind in vectors}) > 1:
        raise TypeError(f"these vectors do not match: {vectors}")
    widest = max(vectors, key=lambda kind: kind.bits)
    return _VectorType(types.int32, widest.count) if widest.is_condition else widest


def _splat(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(number.type, count), None), number, _I32(0))
    return _shuffle(builder, first, first, [0] * count)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


def _cast(context: Any, builder: Any, value: Any, kind: Any, wanted: _VectorType) -> Any:
    if not isinstance(kind, _VectorType):
        return _splat(builder, context.cast(builder, value, kind, wanted.dtype), wanted.count)
    if kind == wanted:
        return value
    resize = builder.trunc if kind.bits > wanted.bits else builder.zext if kind.is_condition else builder.sext
    return resize(value, wanted.llvm)


def _widen(builder: Any, vector: Any) -> Any:
    return builder.sext(vector, ir.VectorType(_I32, vector.type.count))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions on integer vectors."""
    signature, kind = ir.FunctionType(result, [value.type for value in values]), values[0].type
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}{kind.element}")
    return builder.call(function, values)


def _emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic's code generator, from a function of the builder and the arguments."""
    return lambda context, builder, signature, values: emit(builder, *values)


# Operators


def minimum(first: Vector, second: Vector) -> Vector:
    """Integers: the smaller in each lane."""
    raise TypeError("vectors exist only inside kernels")


def maximum(first: Vector, second: Vector) -> Vector:
    """Integers: the larger in each lane."""
    raise TypeError("vectors exist only inside kernels")


def add_saturated(first: Vector, second: Vector) -> Vector:
    """Integers: a sum that stops at the type's limits."""
    raise TypeError("vectors exist only inside kernels")


def _define_binary(
    function: Any, on_integers: Any, on_floats: Any = None, compares: bool = False, logical: bool = False
) -> None:
    def operand_type(left: Any, right: Any) -> _VectorType:
        return left if logical and left == right else _common_type(left, right)

    def result_type(left: Any, right: Any) -> Any:
        if not isinstance(left, _VectorType) and not isinstance(right, _VectorType):
            return None
        kind = operand_type(left, right)
        if kind.is_float and on_floats is None:
            return None
        return _VectorType(types.boolean, kind.count) if compares else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = operand_type(*signature.args)
        operands = (_cast(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return (on_floats if kind.is_float else on_integers)(builder, *operands)

    type_callable(function)(lambda _: result_type)
    for kinds in (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType):
        lower_builtin(function, *kinds)(emit)


def _define_operators() -> None:
    emit = ir.IRBuilder
    arithmetic = {"add": (emit.add, emit.fadd), "sub": (emit.sub, emit.fsub), "mul": (emit.mul, emit.fmul)}
    arithmetic |= {"lshift": (emit.shl, None), "rshift": (emit.ashr, None)}
    logic = {"and": (emit.and_, None), "or": (emit.or_, None), "xor": (emit.xor, None)}
    for name, (on_integers, on_floats) in (arithmetic | logic).items():
        for function in getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__"):
            _define_binary(function, on_integers, on_floats, logical=name in logic)
    for name, sign in {"gt": ">", "ge": ">=", "lt": "<", "eq": "==", "ne": "!="}.items():
        _define_binary(
            getattr(operator, name), lambda builder, a, b, sign=sign: builder.icmp_signed(sign, a, b), compares=True
        )
    for function, name in (minimum, "smin"), (maximum, "smax"), (add_saturated, "sadd.sat"):
        _define_binary(function, lambda builder, a, b, name=name: _call(builder, name, a.type, a, b))


_define_operators()


# Lane by lane


@intrinsic
def where(_: Any, condition: Any, passed: Any, failed: Any) -> Any:
    kind = _common_type(condition, passed, failed)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_cast(context, builder, *pair, kind) for pair in pairs))

    return kind(condition, passed, failed), emit


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return vector(vector), _emitting(lambda builder, a: _call(builder, "abs", a.type, a, cgutils.false_bit))


@intrinsic
def bit_lengths(_: Any, vector: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        zeros = _call(builder, "ctlz", a.type, a, cgutils.false_bit)
        return builder.sub(ir.Constant(a.type, [vector.bits] * vector.count), zeros)

    return vector(vector), _emitting(emit)


@intrinsic
def bit_counts(_: Any, vector: Any) -> Any:
    return vector(vector), _emitting(lambda builder, a: _call(builder, "ctpop", a.type, a))


@intrinsic
def multiply_q15(_: Any, vector: Any, factor: Any) -> Any:
    """For int16: (vector * factor + 2^14) >> 15."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        product = builder.mul(_widen(builder, a), _widen(builder, _splat(builder, b, vector.count)))
        half, shift = (_splat(builder, _I32(number), vector.count) for number in (1 << 14, 15))
        return builder.trunc(builder.ashr(builder.add(product, half), shift), a.type)

    return vector(vector, types.int16), _emitting(emit)


@intrinsic
def scale_down(_: Any, vector: Any, bits: Any) -> Any:
    """vector / 2^bits, for float32 or int32. Integers round to nearest."""

    def emit(builder: Any, a: Any, shift: Any) -> Any:
        divisor = builder.shl(_I32(1), shift)
        if vector.is_float:
            return builder.fdiv(a, _splat(builder, builder.sitofp(divisor, ir.FloatType()), vector.count))
        half = _splat(builder, builder.lshr(divisor, _I32(1)), vector.count)
        return builder.ashr(builder.add(a, half), _splat(builder, shift, vector.count))

    return vector(vector, types.int32), _emitting(emit)


@intrinsic
def to_float(_: Any, vector: Any) -> Any:
    kind = _VectorType(types.float32, vector.count)
    return kind(vector), _emitting(lambda builder, a: builder.sitofp(a, kind.llvm))


@intrinsic
def to_int(_: Any, vector: Any) -> Any:
    """Rounds towards zero."""
    kind = _VectorType(types.int32, vector.count)
    return kind(vector), _emitting(lambda builder, a: builder.fptosi(a, kind.llvm))


# Across lanes


def _fold(builder: Any, vector: Any, add: Any) -> Any:
    """Adds the upper half to the lower until one lane is left, so that a float sum has one order on every CPU."""
    while (count := vector.type.count) > 1:
        halves = range(count // 2), range(count // 2, count)
        vector = add(*(_shuffle(builder, vector, vector, half) for half in halves))
    return builder.extract_element(vector, _I32(0))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in their own type."""

    def emit(builder: Any, a: Any) -> Any:
        if vector.is_float:
            return _fold(builder, a, builder.fadd)
        return _call(builder, "vector.reduce.add", a.type.element, a)

    return vector.dtype(vector), _emitting(emit)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest of the integer lanes."""
    return vector.dtype(vector), _emitting(lambda builder, a: _call(builder, "vector.reduce.smax", a.type.element, a))


@intrinsic
def dot(_: Any, first: Any, second: Any) -> Any:
    """The sum of two integer vectors' products, which wraps at 32 bits."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        terms = builder.mul(_widen(builder, a), _widen(builder, b))
        even, odd = (_shuffle(builder, terms, terms, range(start, first.count, 2)) for start in (0, 1))
        return _fold(builder, builder.add(even, odd), builder.add)

    return types.int32(first, first), _emitting(emit)


@intrinsic
def add_pair_products(_: Any, sums: Any, weights: Any, array: Any, offset: Any) -> Any:
    """sums[i] + weights[2 i] * array[offset] + weights[2 i + 1] * array[offset + 1]. The factors are int16."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[2], values[3], _VectorType(types.int16, 2))
        pair = builder.load(builder.bitcast(address, _I32.as_pointer()), align=2)
        pairs = builder.bitcast(_splat(builder, pair, sums.count), weights.llvm)
        terms = builder.mul(_widen(builder, values[1]), _widen(builder, pairs))
        even, odd = (_shuffle(builder, terms, terms, range(start, weights.count, 2)) for start in (0, 1))
        return builder.add(values[0], builder.add(even, odd))

    return sums(sums, weights, array, types.intp), emit


@intrinsic
def to_short(_: Any, vector: Any) -> Any:
    """The low 16 bits of each lane."""
    kind = _VectorType(types.int16, vector.count)
    return kind(vector), _emitting(lambda builder, a: builder.trunc(a, kind.llvm))


def shuffler(lanes: Sequence[int]) -> Any:
    """Make `shuffle(a, b)`, which picks these lanes from two vectors laid end to end."""
    return intrinsic(lambda _, a, b: (a(a, a), _emitting(lambda builder, a, b: _shuffle(builder, a, b, lanes))))


interleave_low, interleave_high = shuffler([0, 8, 1, 9, 2, 10, 3, 11]), shuffler([4, 12, 5, 13, 6, 14, 7, 15])
even_lanes, odd_lanes = shuffler(range(0, 16, 2)), shuffler(range(1, 16, 2))


@intrinsic
def take(_: Any, table: Any, indices: Any) -> Any:
    """The table's lane for each of the indices, which wrap around."""

    def emit(builder: Any, source: Any, places: Any) -> Any:
        places, result = builder.and_(places, _splat(builder, _I32(table.count - 1), table.count)), source
        for lane in map(_I32, range(table.count)):
            found = builder.extract_element(source, builder.extract_element(places, lane))
            result = builder.insert_element(result, found, lane)
        return result

    return table(table, indices), _emitting(emit)


# At any offset of an array


def _loaded_type(array: Any) -> _VectorType:
    return _VectorType(array.dtype, _LOADED_LANES[array.dtype])


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, kind: _VectorType) -> Any:
    if isinstance(array_type, ArrayView):
        data, _, size = parts(builder, array)
    else:
        whole = context.make_array(array_type)(context, builder, array)
        data, size = whole.data, whole.nitems
    check_index(context, builder, offset, size)
    check_index(context, builder, builder.add(offset, offset.type(kind.count - 1)), size)
    return builder.bitcast(builder.gep(data, [offset]), kind.llvm.as_pointer())


def _wide_type(array: Any) -> _VectorType:
    return _VectorType(array.dtype, ROW_LANES)


def _accessors(vector_type: Callable[[Any], _VectorType]) -> tuple[Any, Any]:
    """Make `load(array, offset)` and `store(array, offset, vector)`, for a flat offset into a contiguous array."""

    def load(_: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, array, values[0], values[1], vector_type(array)), align=2)

        return vector_type(array)(array, types.intp), emit

    def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address = _address(context, builder, array, values[0], values[1], vector_type(array))
            builder.store(values[2], address, align=2)

        return types.void(array, types.intp, vector_type(array)), emit

    return intrinsic(load), intrinsic(store)


load, store = _accessors(_loaded_type)
load_wide, store_wide = _accessors(_wide_type)


def _square_rows(context: Any, builder: Any, array: Any, values: Any) -> list[Any]:
    offsets = [builder.add(values[1], builder.mul(values[2], values[2].type(row))) for row in range(4)]
    return [_address(context, builder, array, values[0], at, _VectorType(array.dtype, 4)) for at in offsets]


@intrinsic
def store_square(_: Any, array: Any, offset: Any, stride: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, address in enumerate(_square_rows(context, builder, array, values)):
            builder.store(_shuffle(builder, values[3], values[3], range(4 * row, 4 * row + 4)), address, align=2)

    return types.void(array, types.intp, types.intp, _wide_type(array)), emit


@intrinsic
def load_square(_: Any, array: Any, offset: Any, stride: Any) -> Any:
    """Four rows of four items of a flat plane, in raster order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.load(address, align=2) for address in _square_rows(context, builder, array, values))
        return _shuffle(builder, _shuffle(builder, a, b, range(8)), _shuffle(builder, c, d, range(8)), range(16))

    return _wide_type(array)(array, types.intp, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset into a view. The offset may lie outside it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.gep(parts(builder, values[0])[0], [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _I32(0), _I32(2), _I32(1)])

    return types.void(array, types.intp), emit


@intrinsic
def first_lanes(_: Any, count: Any) -> Any:
    """The condition that holds in the first `count` lanes of a row."""

    def emit(builder: Any, number: Any) -> Any:
        lanes = ir.Constant(_ROW.llvm, list(range(ROW_LANES)))
        return builder.icmp_signed("<", lanes, _splat(builder, number, ROW_LANES))

    return _ROW_CONDITION(types.int32), _emitting(emit)


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros, of the type that `load` gives for this array."""
    kind = _loaded_type(array)
    return kind(array), lambda *_: ir.Constant(kind.llvm, None)


# Rows of a matrix


def _row_address(context: Any, builder: Any, matrix: Any, row: Any) -> Any:
    data, shape, _ = parts(builder, matrix)
    check_index(context, builder, row, shape[0])
    return builder.gep(builder.bitcast(data, ir.VectorType(data.type.pointee, ROW_LANES).as_pointer()), [row])


@intrinsic
def load_row(_: Any, matrix: Any, row: Any) -> Any:
    """One row of a view of signed integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, *values), align=1)

    return _VectorType(matrix.dtype, ROW_LANES)(matrix, types.int64), emit


@intrinsic
def store_row(_: Any, matrix: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _cast(context, builder, values[2], vector, _VectorType(matrix.dtype, ROW_LANES))
        builder.store(value, _row_address(context, builder, *values[:2]), align=1)

    return types.void(matrix, types.int64, vector), emit


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """A number, or a row's condition, as a row of int32."""
    return _ROW(value), lambda context, builder, _, values: _cast(context, builder, values[0], value, _ROW)


@intrinsic
def to_bits(_: Any, condition: Any) -> Any:
    """A row's condition as a number; lane 0 is the lowest bit."""
    short = ir.IntType(ROW_LANES)
    return types.int64(_ROW_CONDITION), _emitting(lambda builder, a: builder.zext(builder.bitcast(a, short), _I64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Undoes `to_bits`."""
    short, kind = ir.IntType(ROW_LANES), _ROW_CONDITION
    return kind(types.int64), _emitting(lambda builder, a: builder.bitcast(builder.trunc(a, short), kind.llvm))


def gatherer(offsets: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(matrix, row, wrap)`, which gives a row of int32 for each offset (rows, lanes).

    Lane i gets the item that many rows and lanes further on. Past the last lane come the first ones, `wrap` rows later.
    """
    kind = types.UniTuple(_ROW, len(offsets))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, row, wrap = values
        found = []
        for rows, lanes in offsets:
            own = builder.add(row, _I64(rows))
            pair = (builder.sub(own, wrap), own) if lanes < 0 else (own, builder.add(own, wrap))
            first, second = (builder.load(_row_address(context, builder, matrix, each), align=1) for each in pair)
            start = lanes % ROW_LANES
            found.append(_widen(builder, _shuffle(builder, first, second, range(start, start + ROW_LANES))))
        return context.make_tuple(builder, kind, found)

    return intrinsic(lambda _, matrix, row, wrap: (kind(matrix, types.int64, types.int64), emit))
