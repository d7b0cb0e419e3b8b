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
from numba.extending import lower_builtin, type_callable

from mscvideo._jit import aligned
from mscvideo._jit.array_view import check_index, parts
from mscvideo._jit.scalars import intrinsic
from mscvideo._jit.vector_ir import (
    I32,
    I64,
    LANES,
    ROW,
    ROW_CONDITION,
    VectorType,
    address_of,
    by_x86,
    call,
    cast,
    common_type,
    cpu_features,
    emitting,
    shuffle,
    splat,
    widen,
)

ROW_LANES, BYTE_LANES = LANES, 32
Vector = Any  # in annotations
_LOADED_LANES = {types.int16: 32, types.int32: 8, types.float32: 8}


def zero_rows(count: int, dtype: type) -> np.ndarray:
    """A matrix for `load_row` and `store_row`, placed so that no row lies across two cache lines."""
    return aligned.zeros((count, ROW_LANES), dtype)


@intrinsic
def row_fits_a_register(_: Any) -> Any:
    """A constant of the CPU that is compiled for."""
    return types.boolean(), lambda context, *_: cgutils.bool_t("+avx512bw" in cpu_features(context))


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
    def operand_type(left: Any, right: Any) -> VectorType:
        return left if logical and left == right else common_type(left, right)

    def result_type(left: Any, right: Any) -> Any:
        if not isinstance(left, VectorType) and not isinstance(right, VectorType):
            return None
        kind = operand_type(left, right)
        if (on_floats if kind.is_float else on_integers) is None:
            return None
        return VectorType(types.boolean, kind.count) if compares else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = operand_type(*signature.args)
        operands = (cast(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return (on_floats if kind.is_float else on_integers)(builder, *operands)

    type_callable(function)(lambda _: result_type)
    for kinds in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
        lower_builtin(function, *kinds)(emit)


def _define_operators() -> None:
    emit = ir.IRBuilder
    arithmetic = {"add": (emit.add, emit.fadd), "sub": (emit.sub, emit.fsub), "mul": (emit.mul, emit.fmul)}
    arithmetic |= {"lshift": (emit.shl, None), "rshift": (emit.ashr, None), "truediv": (None, emit.fdiv)}
    logic = {"and": (emit.and_, None), "or": (emit.or_, None), "xor": (emit.xor, None)}
    for name, (on_integers, on_floats) in (arithmetic | logic).items():
        for function in getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__"):
            _define_binary(function, on_integers, on_floats, logical=name in logic)
    for name, sign in {"gt": ">", "ge": ">=", "lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items():
        _define_binary(
            getattr(operator, name),
            lambda builder, a, b, sign=sign: builder.icmp_signed(sign, a, b),
            lambda builder, a, b, sign=sign: builder.fcmp_ordered(sign, a, b),
            compares=True,
        )
    for function, name in (minimum, "smin"), (maximum, "smax"), (add_saturated, "sadd.sat"):
        _define_binary(function, lambda builder, a, b, name=name: call(builder, name, a.type, a, b))


_define_operators()


# Lane by lane


@intrinsic
def where(_: Any, condition: Any, passed: Any, failed: Any) -> Any:
    kind = common_type(condition, passed, failed)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(cast(context, builder, *pair, kind) for pair in pairs))

    return kind(condition, passed, failed), emit


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return vector(vector), emitting(lambda builder, a: call(builder, "abs", a.type, a, cgutils.false_bit))


@intrinsic
def bit_lengths(_: Any, vector: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        zeros = call(builder, "ctlz", a.type, a, cgutils.false_bit)
        return builder.sub(ir.Constant(a.type, [vector.bits] * vector.count), zeros)

    return vector(vector), emitting(emit)


@intrinsic
def bit_counts(_: Any, vector: Any) -> Any:
    return vector(vector), emitting(lambda builder, a: call(builder, "ctpop", a.type, a))


@intrinsic
def multiply_q15(_: Any, vector: Any, factor: Any) -> Any:
    """For int16: (vector * factor + 2^14) >> 15."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = values[0], splat(builder, values[1], vector.count)
        if (native := by_x86(context, builder, "pmulhrsw", a, b, a.type.element)) is not None:
            return native
        product = builder.mul(widen(builder, a), widen(builder, b))
        half, shift = (splat(builder, I32(number), vector.count) for number in (1 << 14, 15))
        return builder.trunc(builder.ashr(builder.add(product, half), shift), a.type)

    return vector(vector, types.int16), emit


@intrinsic
def scale_down(_: Any, vector: Any, bits: Any) -> Any:
    """vector / 2^bits, for float32 or int32. Integers round to nearest."""

    def emit(builder: Any, a: Any, shift: Any) -> Any:
        divisor = builder.shl(I32(1), shift)
        if vector.is_float:
            return builder.fdiv(a, splat(builder, builder.sitofp(divisor, ir.FloatType()), vector.count))
        half = splat(builder, builder.lshr(divisor, I32(1)), vector.count)
        return builder.ashr(builder.add(a, half), splat(builder, shift, vector.count))

    return vector(vector, types.int32), emitting(emit)


@intrinsic
def to_float(_: Any, vector: Any) -> Any:
    kind = VectorType(types.float32, vector.count)
    return kind(vector), emitting(lambda builder, a: builder.sitofp(a, kind.llvm))


@intrinsic
def to_int(_: Any, vector: Any) -> Any:
    """Rounds towards zero."""
    kind = VectorType(types.int32, vector.count)
    return kind(vector), emitting(lambda builder, a: builder.fptosi(a, kind.llvm))


# Across lanes


def _fold(builder: Any, vector: Any, add: Any) -> Any:
    """Adds the upper half to the lower until one lane is left, so that a float sum has one order on every CPU."""
    while (count := vector.type.count) > 1:
        halves = range(count // 2), range(count // 2, count)
        vector = add(*(shuffle(builder, vector, vector, half) for half in halves))
    return builder.extract_element(vector, I32(0))


@intrinsic
def row_of(_: Any, numbers: Any) -> Any:
    """A tuple of int32 as a row, with zeros after them."""

    def emit(builder: Any, values: Any) -> Any:
        row = ir.Constant(ROW.llvm, None)
        for place, number in enumerate(cgutils.unpack_tuple(builder, values)):
            row = builder.insert_element(row, number, I32(place))
        return row

    return ROW(types.UniTuple(types.int32, len(numbers))), emitting(emit)


@intrinsic
def lane(_: Any, vector: Any, number: Any) -> Any:
    return vector.dtype(vector, types.int32), emitting(lambda builder, a, index: builder.extract_element(a, index))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in their own type."""

    def emit(builder: Any, a: Any) -> Any:
        if vector.is_float:
            return _fold(builder, a, builder.fadd)
        return call(builder, "vector.reduce.add", a.type.element, a)

    return vector.dtype(vector), emitting(emit)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest of the integer lanes."""
    return vector.dtype(vector), emitting(lambda builder, a: call(builder, "vector.reduce.smax", a.type.element, a))


def _pair_products(context: Any, builder: Any, a: Any, b: Any) -> Any:
    """The products of two vectors' lanes, summed in neighbouring pairs, as int32."""
    if a.type.element.width == 16 and (native := by_x86(context, builder, "pmaddwd", a, b, I32)) is not None:
        return native
    terms = builder.mul(widen(builder, a), widen(builder, b))
    return builder.add(*(shuffle(builder, terms, terms, range(start, a.type.count, 2)) for start in (0, 1)))


@intrinsic
def dot(_: Any, first: Any, second: Any) -> Any:
    """The sum of two integer vectors' products, which wraps at 32 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fold(builder, _pair_products(context, builder, *values), builder.add)

    return types.int32(first, first), emit


@intrinsic
def add_pair_products(_: Any, sums: Any, weights: Any, array: Any, offset: Any) -> Any:
    """sums[i] + weights[2 i] * array[offset] + weights[2 i + 1] * array[offset + 1]. The factors are int16."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, array, values[2], values[3], VectorType(types.int16, 2))
        pair = builder.load(builder.bitcast(address, I32.as_pointer()), align=2)
        pairs = builder.bitcast(splat(builder, pair, sums.count), weights.llvm)
        return builder.add(values[0], _pair_products(context, builder, values[1], pairs))

    return sums(sums, weights, array, types.intp), emit


def _narrower(dtype: Any) -> Any:
    """Make `narrow(vector)`, which keeps the low bits of each lane."""

    def narrow(_: Any, vector: Any) -> Any:
        kind = VectorType(dtype, vector.count)
        return kind(vector), emitting(lambda builder, a: builder.trunc(a, kind.llvm))

    return intrinsic(narrow)


to_short, to_byte = _narrower(types.int16), _narrower(types.uint8)


def shuffler(lanes: Sequence[int] | Callable[[int], Sequence[int]]) -> Any:
    """Make `shuffle(a, b)`, which picks these lanes from two vectors laid end to end.

    For vectors of any length, give a function of that length.
    """

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return shuffle(builder, a, b, lanes(a.type.count) if callable(lanes) else lanes)

    return intrinsic(lambda _, a, b: (a(a, a), emitting(emit)))


interleave_low = shuffler(lambda count: [at // 2 + at % 2 * count for at in range(count)])
interleave_high = shuffler(lambda count: [(count + at) // 2 + at % 2 * count for at in range(count)])
even_lanes, odd_lanes = shuffler(lambda count: range(0, 2 * count, 2)), shuffler(lambda count: range(1, 2 * count, 2))


@intrinsic
def take(_: Any, table: Any, indices: Any) -> Any:
    """The table's lane for each of the indices, which wrap around."""

    def emit(builder: Any, source: Any, places: Any) -> Any:
        places, result = builder.and_(places, splat(builder, I32(table.count - 1), table.count)), source
        for lane in map(I32, range(table.count)):
            found = builder.extract_element(source, builder.extract_element(places, lane))
            result = builder.insert_element(result, found, lane)
        return result

    return table(table, indices), emitting(emit)


# At any offset of an array


def _loaded_type(array: Any) -> VectorType:
    return VectorType(array.dtype, _LOADED_LANES[array.dtype])


def _wide_type(array: Any) -> VectorType:
    return VectorType(array.dtype, ROW_LANES)


def _accessors(vector_type: Callable[[Any], VectorType]) -> tuple[Any, Any]:
    """Make `load(array, offset)` and `store(array, offset, vector)`, for a flat offset into a contiguous array."""

    def load(_: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(address_of(context, builder, array, values[0], values[1], vector_type(array)), align=2)

        return vector_type(array)(array, types.intp), emit

    def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address = address_of(context, builder, array, values[0], values[1], vector_type(array))
            builder.store(values[2], address, align=2)

        return types.void(array, types.intp, vector_type(array)), emit

    return intrinsic(load), intrinsic(store)


load, store = _accessors(_loaded_type)
load_wide, store_wide = _accessors(_wide_type)


def _masked(context: Any, builder: Any, array: Any, values: Any, vector: Any, name: str) -> Any:
    """LLVM's masked load or store. Only the lanes that it touches must lie within the array."""
    kind, (data, _, size), offset, mask = _wide_type(array), parts(builder, values[0]), values[1], values[2]
    bits = builder.bitcast(mask, ir.IntType(ROW_LANES))
    with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0))):
        last = builder.sub(bits.type(ROW_LANES - 1), builder.ctlz(bits, cgutils.false_bit))
        for end in builder.cttz(bits, cgutils.false_bit), last:
            check_index(context, builder, builder.add(offset, builder.zext(end, I64)), size)
    address = builder.bitcast(builder.gep(data, [offset]), kind.llvm.as_pointer())
    arguments = [address, I32(4), mask, vector] if name == "load" else [vector, address, I32(4), mask]
    signature = ir.FunctionType(kind.llvm if name == "load" else ir.VoidType(), [each.type for each in arguments])
    suffix = f"v{ROW_LANES}{'f32' if kind.is_float else 'i32'}.p0"
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.masked.{name}.{suffix}")
    return builder.call(function, arguments)


@intrinsic
def load_where(_: Any, array: Any, offset: Any, condition: Any) -> Any:
    """As `load_wide` on a view of 32-bit items. The other lanes get 0, and may lie outside it."""
    kind = _wide_type(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _masked(context, builder, array, values, ir.Constant(kind.llvm, None), "load")

    return kind(array, types.intp, condition), emit


@intrinsic
def store_where(_: Any, array: Any, offset: Any, condition: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _masked(context, builder, array, values, cast(context, builder, values[3], vector, _wide_type(array)), "store")

    return types.void(array, types.intp, condition, vector), emit


@intrinsic
def bytes_with(_: Any, array: Any, offset: Any, bits: Any) -> Any:
    """A bit for each of the BYTE_LANES bytes from a flat offset on: whether it has any of these `bits`."""
    kind = VectorType(types.uint8, BYTE_LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.load(address_of(context, builder, array, values[0], values[1], kind), align=1)
        shared = builder.and_(items, splat(builder, values[2], BYTE_LANES))
        found = builder.icmp_unsigned("!=", shared, ir.Constant(kind.llvm, None))
        return builder.zext(builder.bitcast(found, ir.IntType(BYTE_LANES)), I64)

    return types.int64(array, types.intp, types.uint8), emit


def strided_loader(stride: int, first: int) -> Any:
    """Make `load(array, offset)`, which gives a row with item `first` of each `stride` items."""

    def load(_: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = VectorType(array.dtype, stride * ROW_LANES)
            items = builder.load(address_of(context, builder, array, values[0], values[1], kind), align=2)
            return shuffle(builder, items, items, range(first, kind.count, stride))

        return _wide_type(array)(array, types.intp), emit

    return intrinsic(load)


def _square_rows(context: Any, builder: Any, array: Any, values: Any) -> list[Any]:
    offsets = [builder.add(values[1], builder.mul(values[2], values[2].type(row))) for row in range(4)]
    return [address_of(context, builder, array, values[0], at, VectorType(array.dtype, 4)) for at in offsets]


@intrinsic
def store_square(_: Any, array: Any, offset: Any, stride: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, address in enumerate(_square_rows(context, builder, array, values)):
            builder.store(shuffle(builder, values[3], values[3], range(4 * row, 4 * row + 4)), address, align=2)

    return types.void(array, types.intp, types.intp, _wide_type(array)), emit


@intrinsic
def load_square(_: Any, array: Any, offset: Any, stride: Any) -> Any:
    """Four rows of four items of a flat plane, in raster order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.load(address, align=2) for address in _square_rows(context, builder, array, values))
        return shuffle(builder, shuffle(builder, a, b, range(8)), shuffle(builder, c, d, range(8)), range(16))

    return _wide_type(array)(array, types.intp, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset into a view. The offset may lie outside it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.gep(parts(builder, values[0])[0], [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), I32(0), I32(2), I32(1)])

    return types.void(array, types.intp), emit


@intrinsic
def first_lanes(_: Any, count: Any) -> Any:
    """The condition that holds in the first `count` lanes of a row."""

    def emit(builder: Any, number: Any) -> Any:
        lanes = ir.Constant(ROW.llvm, list(range(ROW_LANES)))
        return builder.icmp_signed("<", lanes, splat(builder, number, ROW_LANES))

    return ROW_CONDITION(types.int32), emitting(emit)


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

    return VectorType(matrix.dtype, ROW_LANES)(matrix, types.int64), emit


@intrinsic
def store_row(_: Any, matrix: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = cast(context, builder, values[2], vector, VectorType(matrix.dtype, ROW_LANES))
        builder.store(value, _row_address(context, builder, *values[:2]), align=1)

    return types.void(matrix, types.int64, vector), emit


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """A number, or a row's condition, as a row of int32."""
    return ROW(value), lambda context, builder, _, values: cast(context, builder, values[0], value, ROW)


@intrinsic
def to_bits(_: Any, condition: Any) -> Any:
    """A condition as a number; lane 0 is the lowest bit."""
    short = ir.IntType(condition.count)
    return types.int64(condition), emitting(lambda builder, a: builder.zext(builder.bitcast(a, short), I64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Undoes `to_bits`."""
    short, kind = ir.IntType(ROW_LANES), ROW_CONDITION
    return kind(types.int64), emitting(lambda builder, a: builder.bitcast(builder.trunc(a, short), kind.llvm))


def gatherer(offsets: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(matrix, row, wrap)`, which gives a row of int32 for each offset (rows, lanes).

    Lane i gets the item that many rows and lanes further on. Past the last lane come the first ones, `wrap` rows later.
    """
    kind = types.UniTuple(ROW, len(offsets))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, row, wrap = values
        found = []
        for rows, lanes in offsets:
            own = builder.add(row, I64(rows))
            pair = (builder.sub(own, wrap), own) if lanes < 0 else (own, builder.add(own, wrap))
            first, second = (builder.load(_row_address(context, builder, matrix, each), align=1) for each in pair)
            start = lanes % ROW_LANES
            found.append(widen(builder, shuffle(builder, first, second, range(start, start + ROW_LANES))))
        return context.make_tuple(builder, kind, found)

    return intrinsic(lambda _, matrix, row, wrap: (kind(matrix, types.int64, types.int64), emit))
