"""A row of `LANES` doubles as one value in compiled code, with arithmetic on it.

LLVM unrolls a short loop over lanes and then leaves it scalar, since rows of one array might
overlap. These operations are vector instructions by construction. After a change here, touch
lanes.py: Numba's cache watches only that file.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, indices: int) -> Any:
    """Point at the row, and the column if there is one, that follow the array in the arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, *column = (
        context.cast(builder, arguments[at], signature.args[at], types.intp)
        for at in range(1, 1 + indices)
    )
    width = builder.extract_value(array.shape, 1) if column else cgutils.intp_t(LANES)
    first = builder.gep(array.data, [builder.mul(row, width)])
    return builder.bitcast(builder.gep(first, column) if column else first, _VECTOR.as_pointer())


def _vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    number, lane = context.cast(builder, value, numba_type, types.float64), ir.IntType(32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, lane(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(lane, LANES), None))


def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _pointer(context, builder, signature, arguments, len(arguments) - 1)
    return builder.load(pointer, align=8, typ=_VECTOR)


def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _pointer(context, builder, signature, arguments, len(arguments) - 2)
    builder.store(_vector(context, builder, arguments[-1], signature.args[-1]), pointer, align=8)
    return context.get_dummy_value()


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return instruction(builder, *(_vector(context, builder, *pair) for pair in pairs))

        return _LANES(left, right), generate

    return intrinsic(typed)


def _define(symbol: Callable[[Any, Any], Any], name: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    def choose(left: Any, right: Any) -> Any:
        return implementation if _LANES in (left, right) else None

    overload(symbol, inline="always")(choose)


# These take contiguous arrays, and check no bounds. For the first two, a row is LANES wide.
get = intrinsic(lambda _, array, row: (_LANES(array, row), _read))
put = intrinsic(lambda _, array, row, value: (types.void(array, row, value), _write))
get_from = intrinsic(lambda _, array, row, first: (_LANES(array, row, first), _read))
put_from = intrinsic(
    lambda _, array, row, first, value: (types.void(array, row, first, value), _write)
)
greater = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
