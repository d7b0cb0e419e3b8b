"""Array views: contiguous arrays as a pointer and a shape, for use inside kernels.

A numba array takes seven or more words to pass, and tests each index for being negative. In kernels that hand many
arrays to many small functions, that doubles both the compile time and the run time. A view takes integer indices,
or a slice of its first axis, and has `len` and `shape`. No index wraps around, and no slice is clamped.
NUMBA_BOUNDSCHECK applies to views as to any array.
"""

import operator
import sys
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from mscvideo._jit.scalars import intrinsic


class ArrayView(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"ArrayView({dtype}, {ndim})")


@register_model(ArrayView)
class _Model(models.StructModel):
    def __init__(self, manager: Any, array: ArrayView) -> None:
        members = [("data", types.CPointer(array.dtype)), ("shape", types.UniTuple(types.intp, array.ndim))]
        super().__init__(manager, array, members)


def _members(tuple_type: Any) -> list[Any]:
    return list(tuple_type)


def _view_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("only a contiguous array has a view")
        return ArrayView(kind.dtype, kind.ndim) if kind.ndim else kind.dtype
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(
            [_view_type(member) for member in _members(kind)], getattr(kind, "instance_class", None)
        )
    return kind


def _make(context: Any, builder: Any, kind: ArrayView, data: Any, shape: list[Any]) -> Any:
    value = builder.insert_value(context.get_constant_undef(kind), data, 0)
    return builder.insert_value(value, cgutils.pack_array(builder, shape), 1)


def _convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        if not kind.ndim:
            return context.unpack_value(builder, kind.dtype, array.data)
        return _make(context, builder, _view_type(kind), array.data, cgutils.unpack_tuple(builder, array.shape))
    if isinstance(kind, types.BaseTuple):
        members = zip(_members(kind), cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, _view_type(kind), [_convert(context, builder, *pair) for pair in members])
    return value


@intrinsic
def view(_: Any, value: Any) -> Any:
    """The view of an array. In a tuple, however nested, each array is replaced by its view.

    An array with no axes gives its item. That is the quick way to pass a record, which numba would describe anew at
    each call.
    """
    return _view_type(value)(value), lambda context, builder, _, values: _convert(context, builder, value, values[0])


def parts(builder: Any, value: Any) -> tuple[Any, list[Any], Any]:
    """A view's pointer, shape and size, as LLVM values."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(value, 1))
    return builder.extract_value(value, 0), shape, _product(builder, shape)


def _product(builder: Any, numbers: list[Any]) -> Any:
    result = cgutils.intp_t(1)
    for number in numbers:
        result = builder.mul(result, number)
    return result


def check_index(context: Any, builder: Any, index: Any, length: Any) -> None:
    if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        cgutils.do_boundscheck(context, builder, index, length)


def _item_type(array: Any, index: Any) -> Any:
    if not isinstance(array, ArrayView):
        return None
    if index == types.slice2_type:
        return array
    indices = _members(index) if isinstance(index, types.BaseTuple) else [index]
    if len(indices) > array.ndim or not all(isinstance(each, types.Integer) for each in indices):
        return None
    return array.dtype if len(indices) == array.ndim else ArrayView(array.dtype, array.ndim - len(indices))


def _assignment_type(array: Any, index: Any, value: Any) -> Any:
    item = _item_type(array, index)
    return None if item is None or isinstance(item, ArrayView) else types.void


def _length_type(array: Any) -> Any:
    return types.intp if isinstance(array, ArrayView) else None


type_callable(operator.getitem)(lambda _: _item_type)
type_callable(operator.setitem)(lambda _: _assignment_type)
type_callable(len)(lambda _: _length_type)
make_attribute_wrapper(ArrayView, "shape", "shape")


def _locate(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of an item or a sub-array, and the shape that is left."""
    data, shape, _ = parts(builder, array)
    several = isinstance(kind, types.BaseTuple)
    indices = list(zip(cgutils.unpack_tuple(builder, index), kind, strict=True)) if several else [(index, kind)]
    offset = cgutils.intp_t(0)
    for (value, value_kind), length in zip(indices, shape, strict=False):
        position = context.cast(builder, value, value_kind, types.intp)
        check_index(context, builder, position, length)
        offset = builder.add(builder.mul(offset, length), position)
    rest = shape[len(indices) :]
    return builder.gep(data, [builder.mul(offset, _product(builder, rest))], inbounds=True), rest


@lower_builtin(operator.getitem, ArrayView, types.Integer)
@lower_builtin(operator.getitem, ArrayView, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, rest = _locate(context, builder, signature.args[1], *values)
    if rest:
        return _make(context, builder, signature.return_type, address, rest)
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.setitem, ArrayView, types.Integer, types.Any)
@lower_builtin(operator.setitem, ArrayView, types.BaseTuple, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, _ = _locate(context, builder, signature.args[1], *values[:2])
    item = signature.args[0].dtype
    context.pack_value(builder, item, context.cast(builder, values[2], signature.args[2], item), address)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, ArrayView, types.SliceType)
def _slice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, shape, _ = parts(builder, values[0])
    span, one = context.make_helper(builder, signature.args[1], values[1]), cgutils.intp_t(1)
    stop = builder.select(builder.icmp_signed("==", span.stop, cgutils.intp_t(2**63 - 1)), shape[0], span.stop)
    check_index(context, builder, stop, builder.add(shape[0], one))
    check_index(context, builder, span.start, builder.add(stop, one))
    address = builder.gep(data, [builder.mul(span.start, _product(builder, shape[1:]))])
    return _make(context, builder, signature.return_type, address, [builder.sub(stop, span.start), *shape[1:]])


lower_builtin(len, ArrayView)(lambda context, builder, signature, values: parts(builder, values[0])[1][0])


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A view's items along one axis."""
    kind = ArrayView(array.dtype, 1)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, size = parts(builder, values[0])
        return _make(context, builder, kind, data, [size])

    return kind(array), emit


@intrinsic
def eight_bytes(_: Any, array: Any, offset: Any) -> Any:
    """The bytes at a flat offset into a view, as one number with the first byte lowest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, size = parts(builder, values[0])
        check_index(context, builder, builder.add(values[1], values[1].type(7)), size)
        word = builder.load(builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(64).as_pointer()), align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.int64(array, types.intp), emit
