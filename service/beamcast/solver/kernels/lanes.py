"""Explicit SIMD in single precision: `Lanes` holds 16 floats, and `Mask` 16 truth values.

LLVM maps lanes to one AVX-512 register, two of AVX2, or four of SSE2 or NEON. They take + − * /, also with a number on
either side, and < > ==, which give a mask. Masks take & | ~. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from beamcast.solver.kernels.arrays import Single
from beamcast.solver.kernels.jit import FAST_MATH, kernel

LANES = 16
ALL_LANES = (1 << LANES) - 1  # as `bits` gives them
_FLOATS, _BITS, _INT = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(1), LANES), ir.IntType(32)

Lanes = Any
Mask = Any


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_LANES, _MASK = _VectorType("Lanes"), _VectorType("Mask")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else _BITS)


register_model(_VectorType)(_VectorModel)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number is copied to every lane."""
    if isinstance(kind, _VectorType):
        return value
    vector = builder.insert_element(
        ir.Constant(_FLOATS, None), context.cast(builder, value, kind, types.float32), _INT(0)
    )
    return _shuffle(builder, vector, vector, [0] * LANES)


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in zip(args, signature.args, strict=True)))

    return lower


def _binary(symbols: list[Any], operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in (left, right))
        return result if fits and operand in (left, right) else None

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for kinds in [(_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)]:
            lower_builtin(symbol, *kinds)(_emitter(emit))


def _unary(symbol: Any, operand: Any, emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda context: lambda value: operand if value == operand else None)
    lower_builtin(symbol, _VectorType)(_emitter(emit))


_binary([operator.add, operator.iadd], _LANES, _LANES, lambda builder, a, b: builder.fadd(a, b, flags=FAST_MATH))
_binary([operator.sub, operator.isub], _LANES, _LANES, lambda builder, a, b: builder.fsub(a, b, flags=FAST_MATH))
_binary([operator.mul, operator.imul], _LANES, _LANES, lambda builder, a, b: builder.fmul(a, b, flags=FAST_MATH))
_binary([operator.truediv], _LANES, _LANES, lambda builder, a, b: builder.fdiv(a, b))
_binary([operator.lt], _LANES, _MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_binary([operator.gt], _LANES, _MASK, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_binary([operator.eq], _LANES, _MASK, lambda builder, a, b: builder.fcmp_ordered("==", a, b))
_binary([operator.and_], _MASK, _MASK, lambda builder, a, b: builder.and_(a, b))
_binary([operator.or_], _MASK, _MASK, lambda builder, a, b: builder.or_(a, b))
_unary(operator.neg, _LANES, lambda builder, a: builder.fneg(a))
_unary(operator.invert, _MASK, lambda builder, a: builder.xor(a, ir.Constant(_BITS, [1] * LANES)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        shape = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f32"), [value])

    return emit


_unary(abs, _LANES, _llvm("fabs"))


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(definition)


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """To args[0][args[1]], where missing indices are 0."""
    kind, index_kinds = signature.args[:2]
    indices = cgutils.unpack_tuple(builder, args[1]) if isinstance(index_kinds, types.BaseTuple) else [args[1]]
    kinds = index_kinds if isinstance(index_kinds, types.BaseTuple) else [index_kinds]
    indices = [context.cast(builder, *pair, types.intp) for pair in zip(indices, kinds, strict=True)]
    indices += [context.get_constant(types.intp, 0)] * (kind.ndim - len(indices))
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, args[0]), indices
    )


@_primitive
def load(typing: Any, array: Any, index: Any) -> Any:
    """The 16 floats from array[index] on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(_pointer(context, builder, signature, args), _FLOATS.as_pointer()), align=4)

    return _LANES(array, index), emit


@_primitive
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = _as_lanes(context, builder, args[2], lanes)
        builder.store(
            value, builder.bitcast(_pointer(context, builder, signature, args), _FLOATS.as_pointer()), align=4
        )

    return types.void(array, index, lanes), emit


@_primitive
def item(typing: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index."""
    return array.dtype(array, index), lambda context, builder, *call: builder.load(_pointer(context, builder, *call))


@_primitive
def fill(typing: Any, number: Any) -> Any:
    return _LANES(number), _emitter(lambda builder, value: value)


@_primitive
def sqrt(typing: Any, lanes: Any) -> Any:
    return _LANES(_LANES), _emitter(_llvm("sqrt"))


@_primitive
def where(typing: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    return _LANES(_MASK, if_true, if_false), _emitter(lambda builder, *values: builder.select(*values))


@_primitive
def at_least(typing: Any, lanes: Any, floor: Any) -> Any:
    """NaN gives the floor."""
    return _LANES(lanes, floor), _emitter(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@_primitive
def at_most(typing: Any, lanes: Any, ceiling: Any) -> Any:
    return _LANES(lanes, ceiling), _emitter(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@_primitive
def bits(typing: Any, mask: Any) -> Any:
    """Bit k is lane k."""
    emit = _emitter(lambda builder, value: builder.zext(builder.bitcast(value, ir.IntType(LANES)), ir.IntType(64)))
    return types.int64(_MASK), emit


@_primitive
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, as a double."""

    def emit(builder: Any, sums: Any) -> Any:
        for half in (8, 4, 2, 1):
            sums = builder.fadd(*(_shuffle(builder, sums, sums, [*range(start, start + half)]) for start in (0, half)))
        return builder.fpext(builder.extract_element(sums, _INT(0)), ir.DoubleType())

    return types.float64(_LANES), _emitter(emit)


@_primitive
def transpose(typing: Any, source: Any, first: Any, out: Any) -> Any:
    """out[first + j, i] = source[i, first + j], for i and j below 16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def place(kind: Any, value: Any, row: Any, column: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            return builder.bitcast(
                cgutils.get_item_pointer(context, builder, kind, array, [row, column]), _FLOATS.as_pointer()
            )

        number = args[1].type
        rows = [builder.load(place(source, args[0], number(i), args[1]), align=4) for i in range(LANES)]
        halves = [[start + lane // 2 + lane % 2 * LANES for lane in range(LANES)] for start in (0, LANES // 2)]
        for _ in range(4):  # four perfect shuffles
            rows = [
                _shuffle(builder, rows[i], rows[i + LANES // 2], half) for i in range(LANES // 2) for half in halves
            ]
        for j, row in enumerate(rows):
            builder.store(row, place(out, args[2], builder.add(args[1], number(j)), number(0)), align=4)

    return types.void(source, types.intp, out), emit


@kernel
def aligned_zeros(count: int) -> Single:
    """Floats that begin on a cache line."""
    floats = np.zeros(count + LANES, np.float32)
    skip = -np.int64(floats.ctypes.data) % 64 // 4
    return floats[skip : skip + count]


@_primitive
def view(typing: Any, array: Any, shape: Any) -> Any:
    """The start of a contiguous array in another shape. Unlike `reshape` it checks nothing, and owns nothing."""
    kind = types.Array(array.dtype, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, result = (
            context.make_array(array)(context, builder, args[0]),
            context.make_array(kind)(context, builder),
        )
        lengths, strides = cgutils.unpack_tuple(builder, args[1]), [source.itemsize]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        context.populate_array(
            result, data=source.data, shape=lengths, strides=strides, itemsize=source.itemsize, meminfo=None
        )
        return result._getvalue()

    return kind(array, types.UniTuple(types.intp, len(shape))), emit
