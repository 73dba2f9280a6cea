"""Explicit SIMD for kernels: a vector holds four consecutive complex numbers.

LLVM maps a vector to one AVX-512 register, two of AVX2, or four of SSE2 or NEON. Left to itself it does not vectorise
loops as short as ours. Vectors add, subtract and multiply part by part, and multiply by a float.
Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from beamcast.solver.kernels.jit import FAST_MATH

WIDTH = 4
_PARTS = 2 * WIDTH
_DOUBLES = ir.VectorType(ir.DoubleType(), _PARTS)
_INT = ir.IntType(32)

Vector = Any


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("Vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


register_model(_VectorType)(_VectorModel)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _broadcast(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, _PARTS), None), value, _INT(0))
    return _shuffle(builder, vector, vector, [0] * _PARTS)


def _address(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> Any:
    array = context.make_array(kind)(context, builder, matrix)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, [row, column]), _DOUBLES.as_pointer()
    )


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _VECTOR if left == _VECTOR and right in (_VECTOR, types.float64) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        right = args[1] if signature.args[1] == _VECTOR else _broadcast(builder, args[1])
        return getattr(builder, instruction)(args[0], right, flags=FAST_MATH)

    type_callable(symbol)(lambda context: typer)
    lower_builtin(symbol, _VectorType, _VectorType)(lower)
    lower_builtin(symbol, _VectorType, types.float64)(lower)


for _symbol, _instruction in [
    (operator.add, "fadd"), (operator.iadd, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")
]:  # fmt: skip
    _define_operator(_symbol, _instruction)


def _primitive(definition: Callable[..., Any]) -> Callable[..., Vector]:
    return intrinsic(definition)


@_primitive
def zero(typing: Any) -> Any:
    return _VECTOR(), lambda *_: ir.Constant(_DOUBLES, [0.0] * _PARTS)


@_primitive
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + WIDTH]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, matrix, *args), align=8)

    return _VECTOR(matrix, types.intp, types.intp), emit


@_primitive
def entry(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column], without the test for a negative index, which costs a sixth of a sweep."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        return builder.load(cgutils.get_item_pointer(context, builder, matrix, array, args[1:]))

    return matrix.dtype(matrix, types.intp, types.intp), emit


@_primitive
def store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, matrix, *args[:3]), align=8)

    return types.void(matrix, types.intp, types.intp, _VECTOR), emit


@_primitive
def times_i(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [part - 1 if part % 2 else _PARTS + part + 1 for part in range(_PARTS)]
        return _shuffle(builder, args[0], builder.fneg(args[0]), order)

    return _VECTOR(_VECTOR), emit


@_primitive
def conjugate(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], builder.fneg(args[0]), [part + part % 2 * _PARTS for part in range(_PARTS)])

    return _VECTOR(_VECTOR), emit


@_primitive
def totals(typing: Any, first: Any, second: Any) -> Any:
    """The sum of all parts of each vector, as the real and the imaginary part of one number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        evens = [part + offset for part in range(0, _PARTS, 2) for offset in (0, _PARTS)]
        odds = [part + 1 for part in evens]
        sums = builder.fadd(*(_shuffle(builder, args[0], args[1], order) for order in (evens, odds)))
        for half in (4, 2):
            low, high = (_shuffle(builder, sums, sums, list(range(start, start + half))) for start in (0, half))
            sums = builder.fadd(low, high)
        number = context.make_complex(builder, types.complex128)
        number.real, number.imag = (builder.extract_element(sums, _INT(part)) for part in (0, 1))
        return number._getvalue()

    return types.complex128(_VECTOR, _VECTOR), emit
