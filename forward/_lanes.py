"""A SIMD number for kernels: one value for each of ``WIDTH`` models.

A kernel written with these reads like scalar code for one model, yet advances ``WIDTH`` models
per instruction and keeps its state in registers. LLVM maps the vector onto whatever the
processor has (AVX-512, AVX2, NEON), so speed does not hang on the auto-vectoriser.

Values loaded from an array of single precision stay single until they meet a double vector.

numba does not notice an edit to this file: delete ``__pycache__`` after one.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

Lanes: TypeAlias = Any  # WIDTH floats; exists only in compiled code

_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _VectorType(types.Type):
    """numba's name for any vector."""


class _NumbersType(_VectorType):
    """One of floats."""


_lanes, _singles = _NumbersType("mcinv_lanes"), _NumbersType("mcinv_singles")
_mask = _VectorType("mcinv_mask")
_FLOATS, _SINGLES = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.FloatType()))
_IN_LLVM = {_lanes: _FLOATS, _singles: _SINGLES, _mask: _BITS}


@register_model(_VectorType)
@register_model(_NumbersType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IN_LLVM[numba_type])


def _widest(arguments: Any) -> Any:
    return _singles if _singles in arguments and _lanes not in arguments else _lanes


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call in one precision, with each scalar repeated across the lanes."""
    vectors, is_single = [], _widest(signature.args) == _singles
    for numba_type, value in zip(signature.args, values, strict=True):
        if not isinstance(numba_type, _VectorType):
            kind, vector = (types.float32, _SINGLES) if is_single else (types.float64, _FLOATS)
            scalar = context.cast(builder, value, numba_type, kind)
            first = builder.insert_element(vector(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        elif numba_type == _singles and not is_single:
            value = builder.fpext(value, _FLOATS)
        vectors.append(value)
    return vectors


def _define(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a one- or two-argument Python operator on vectors of the class ``operand``."""

    def accepts(*arguments: Any) -> Any:
        kinds = {type(a) for a in arguments if not isinstance(a, types.Number)}
        return (result or _widest(arguments)) if kinds == {operand} else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature, values))

    if emit.__code__.co_argcount == 2:
        type_callable(function)(lambda _: lambda a: accepts(a))
        lower_builtin(function, operand)(lower)
    else:
        type_callable(function)(lambda _: lambda a, b: accepts(a, b))
        for pair in (operand, operand), (operand, types.Number), (types.Number, operand):
            lower_builtin(function, *pair)(lower)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{WIDTH}f64"
    )
    return builder.call(function, [value])


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _prefix in "", "i":
        _define(getattr(operator, _prefix + _name), _NumbersType, None, _arithmetic(_instruction))
for _name, _symbol in ("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="):
    _define(getattr(operator, _name), _NumbersType, _mask, _comparison(_symbol))
_define(operator.neg, _NumbersType, None, lambda builder, a: builder.fneg(a))
_define(abs, _NumbersType, None, lambda builder, a: _llvm(builder, "fabs", a))
_define(min, _NumbersType, None, lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b))
_define(max, _NumbersType, None, lambda ll, a, b: ll.select(ll.fcmp_ordered(">", a, b), a, b))
_define(operator.and_, _VectorType, _mask, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _VectorType, _mask, lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, _VectorType, _mask, lambda builder, a: builder.not_(a))


def _held_in(array: Any) -> Any:
    return _singles if array.dtype == types.float32 else _lanes


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(builder, *_as_vectors(context, builder, *call))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Pointer to ``array[*index, 0]``. The last axis has WIDTH contiguous values."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        parts = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    index.append(context.get_constant(types.intp, 0))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _IN_LLVM[_held_in(array_type)].as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array[index]`` of a C-ordered array whose last axis is the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _held_in(array)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = values[2] if value == _held_in(array) else builder.fptrunc(values[2], _SINGLES)
        builder.store(held, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def full(_: Any, value: Any) -> Any:
    """One scalar in every lane."""
    return _lanes(value), _on_vectors(lambda builder, a: a)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Square root; NaN where negative."""
    return _lanes(value), _on_vectors(lambda builder, a: _llvm(builder, "sqrt", a))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As ``numpy.where``."""
    return _lanes(mask, chosen, otherwise), _on_vectors(lambda builder, *a: builder.select(*a))


@intrinsic
def some(_: Any, mask: Any) -> Any:
    """Whether any lane is true."""
    word = ir.IntType(WIDTH)
    return types.boolean(mask), _on_vectors(
        lambda builder, a: builder.icmp_unsigned("!=", builder.bitcast(a, word), word(0))
    )
