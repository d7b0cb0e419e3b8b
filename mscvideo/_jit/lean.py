"""Contiguous arrays as a pointer and a shape, for use inside kernels.

A numba array is seven or more words to pass, and tests each index for being negative. In kernels that hand many
arrays to many small functions, that doubles both the compile time and the run time. A lean array takes integer
indices, and a slice of its first axis; it has `len`, `shape` and `size`. Nothing wraps around or is clamped.
NUMBA_BOUNDSCHECK applies to it as to any array.
"""

import operator
from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its own type would keep the context among the arguments

# Casts that numba understands, and that type checkers take for plain numbers.
i32: Any = np.int32
i64: Any = np.int64
u32: Any = np.uint32
f32: Any = np.float32


class Lean(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Lean({dtype}, {ndim})")


@register_model(Lean)
class _LeanModel(models.StructModel):
    def __init__(self, manager: Any, array: Lean) -> None:
        members = [("data", types.CPointer(array.dtype)), ("shape", types.UniTuple(types.intp, array.ndim))]
        super().__init__(manager, array, members)


def _members(kind: Any) -> list[Any]:
    return list(kind)


def _lean_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a lean array must be contiguous")
        return Lean(kind.dtype, kind.ndim)
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(
            [_lean_type(member) for member in _members(kind)], getattr(kind, "instance_class", None)
        )
    return kind


def _make(context: Any, builder: Any, kind: Lean, data: Any, shape: list[Any]) -> Any:
    value = builder.insert_value(context.get_constant_undef(kind), data, 0)
    return builder.insert_value(value, cgutils.pack_array(builder, shape), 1)


def _convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return _make(context, builder, _lean_type(kind), array.data, cgutils.unpack_tuple(builder, array.shape))
    if isinstance(kind, types.BaseTuple):
        members = zip(_members(kind), cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, _lean_type(kind), [_convert(context, builder, *pair) for pair in members])
    return value


@intrinsic
def lean(_: Any, value: Any) -> Any:
    """An array, or a tuple however nested, with its arrays made lean."""
    return _lean_type(value)(value), lambda context, builder, _, values: _convert(context, builder, value, values[0])


def parts(builder: Any, value: Any) -> tuple[Any, list[Any], Any]:
    """A lean array's pointer, shape and size, in LLVM."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(value, 1))
    return builder.extract_value(value, 0), shape, _product(builder, shape)


def _product(builder: Any, numbers: list[Any]) -> Any:
    result = cgutils.intp_t(1)
    for number in numbers:
        result = builder.mul(result, number)
    return result


def check(context: Any, builder: Any, index: Any, length: Any) -> None:
    if context.enable_boundscheck:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))


def _item_type(array: Any, index: Any) -> Any:
    if not isinstance(array, Lean):
        return None
    if index == types.slice2_type:
        return array
    indices = _members(index) if isinstance(index, types.BaseTuple) else [index]
    if len(indices) > array.ndim or not all(isinstance(each, types.Integer) for each in indices):
        return None
    return array.dtype if len(indices) == array.ndim else Lean(array.dtype, array.ndim - len(indices))


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        item = _item_type(*arguments)
        return None if item is None else item(*arguments)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        item = _item_type(*arguments[:2])
        return None if item is None or isinstance(item, Lean) else types.void(*arguments[:2], item)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        return types.intp(*arguments) if isinstance(arguments[0], Lean) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Lean

    def resolve_shape(self, array: Lean) -> Any:
        return types.UniTuple(types.intp, array.ndim)

    def resolve_size(self, array: Lean) -> Any:
        return types.intp


def _locate(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of an item or a sub-array, and the shape that is left."""
    data, shape, _ = parts(builder, array)
    several = isinstance(kind, types.BaseTuple)
    indices = list(zip(cgutils.unpack_tuple(builder, index), kind, strict=True)) if several else [(index, kind)]
    offset = cgutils.intp_t(0)
    for (value, value_kind), length in zip(indices, shape, strict=False):
        position = context.cast(builder, value, value_kind, types.intp)
        check(context, builder, position, length)
        offset = builder.add(builder.mul(offset, length), position)
    rest = shape[len(indices) :]
    return builder.gep(data, [builder.mul(offset, _product(builder, rest))], inbounds=True), rest


@lower_builtin(operator.getitem, Lean, types.Integer)
@lower_builtin(operator.getitem, Lean, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, rest = _locate(context, builder, signature.args[1], *values)
    if rest:
        return _make(context, builder, signature.return_type, address, rest)
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.setitem, Lean, types.Integer, types.Any)
@lower_builtin(operator.setitem, Lean, types.BaseTuple, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, _ = _locate(context, builder, signature.args[1], *values[:2])
    context.pack_value(builder, signature.args[2], values[2], address)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, Lean, types.SliceType)
def _slice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, shape, _ = parts(builder, values[0])
    span, one = context.make_helper(builder, signature.args[1], values[1]), cgutils.intp_t(1)
    stop = builder.select(builder.icmp_signed("==", span.stop, cgutils.intp_t(2**63 - 1)), shape[0], span.stop)
    check(context, builder, stop, builder.add(shape[0], one))
    check(context, builder, span.start, builder.add(stop, one))
    address = builder.gep(data, [builder.mul(span.start, _product(builder, shape[1:]))])
    return _make(context, builder, signature.return_type, address, [builder.sub(stop, span.start), *shape[1:]])


lower_builtin(len, Lean)(lambda context, builder, signature, values: parts(builder, values[0])[1][0])
lower_getattr(Lean, "shape")(lambda context, builder, kind, value: builder.extract_value(value, 1))
lower_getattr(Lean, "size")(lambda context, builder, kind, value: parts(builder, value)[2])
