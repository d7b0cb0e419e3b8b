"""numba's type for vectors, and the pieces of LLVM code that their operations are made of."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from mscvideo._jit.array_view import ArrayView, check_index, parts

LANES = 16
I32, I64 = ir.IntType(32), ir.IntType(64)

# x86 instructions on int16 lanes, by the feature that brings them: their lanes, and their name in LLVM
_X86 = {
    "pmaddwd": {"+avx512bw": (32, "avx512.pmaddw.d.512"), "+avx2": (16, "avx2.pmadd.wd")},
    "pmulhrsw": {"+avx512bw": (32, "avx512.pmul.hr.sw.512"), "+avx2": (16, "avx2.pmul.hr.sw")},
}


class VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        super().__init__(f"Vector({dtype}, {count})")
        self.dtype, self.count = dtype, count
        self.is_float, self.is_condition = dtype == types.float32, dtype == types.boolean
        self.bits = 1 if self.is_condition else dtype.bitwidth
        self.llvm = ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(self.bits), count)


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


ROW, ROW_CONDITION = VectorType(types.int32, LANES), VectorType(types.boolean, LANES)


def common_type(*kinds: Any) -> VectorType:
    """The widest of these vectors; int32 lanes if there are only conditions and numbers."""
    vectors = [kind for kind in kinds if isinstance(kind, VectorType)]
    if (
        len({kind.count for kind in vectors}) > 1
        or len({kind.is_float for kind in vectors if not kind.is_condition}) > 1
    ):
        raise TypeError(f"these vectors do not match: {vectors}")
    widest = max(vectors, key=lambda kind: kind.bits)
    return VectorType(types.int32, widest.count) if widest.is_condition else widest


def splat(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(number.type, count), None), number, I32(0))
    return shuffle(builder, first, first, [0] * count)


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes)))


def cast(context: Any, builder: Any, value: Any, kind: Any, wanted: VectorType) -> Any:
    if not isinstance(kind, VectorType):
        return splat(builder, context.cast(builder, value, kind, wanted.dtype), wanted.count)
    if kind == wanted:
        return value
    resize = builder.trunc if kind.bits > wanted.bits else builder.zext if kind.is_condition else builder.sext
    return resize(value, wanted.llvm)


def widen(builder: Any, vector: Any) -> Any:
    return builder.sext(vector, ir.VectorType(I32, vector.type.count))


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions on integer vectors."""
    signature, kind = ir.FunctionType(result, [value.type for value in values]), values[0].type
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}{kind.element}")
    return builder.call(function, values)


def emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic's code generator, from a function of the builder and the arguments."""
    return lambda context, builder, signature, values: emit(builder, *values)


def address_of(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, kind: VectorType) -> Any:
    if isinstance(array_type, ArrayView):
        data, _, size = parts(builder, array)
    else:
        whole = context.make_array(array_type)(context, builder, array)
        data, size = whole.data, whole.nitems
    check_index(context, builder, offset, size)
    check_index(context, builder, builder.add(offset, offset.type(kind.count - 1)), size)
    return builder.bitcast(builder.gep(data, [offset]), kind.llvm.as_pointer())


def cpu_features(context: Any) -> list[str]:
    return context.codegen().magic_tuple()[2].split(",")


def by_x86(context: Any, builder: Any, instruction: str, first: Any, second: Any, element: Any) -> Any:
    """The instruction's result, in lanes of `element`, or None if the CPU lacks it. LLVM often fails to pick these."""
    features, count = cpu_features(context), first.type.count
    for feature, (lanes, name) in _X86[instruction].items():
        if feature in features and lanes <= count:
            given, result = (
                ir.VectorType(first.type.element, lanes),
                ir.VectorType(element, 16 * lanes // element.width),
            )
            signature = ir.FunctionType(result, [given, given])
            function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{name}")
            spans = [range(start, start + lanes) for start in range(0, count, lanes)]
            pieces = [builder.call(function, [shuffle(builder, v, v, span) for v in (first, second)]) for span in spans]
            return pieces[0] if len(pieces) == 1 else shuffle(builder, pieces[0], pieces[1], range(2 * result.count))
    return None
