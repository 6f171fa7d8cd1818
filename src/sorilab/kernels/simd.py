"""A Numba type for eight floats that one instruction works on, and arithmetic on such vectors."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from sorilab.kernels.compiler import inlined, kernel

WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_MATRIX = types.float32[:, ::1]
_Emitter = Callable[..., Any]
_LN2, _SQRT2 = float(np.log(2)), float(np.sqrt(2))


# A Numba type for eight float32 values that one instruction works on.
# Left to itself the compiler keeps short loops scalar, or spends longer on their checks and
# remainders than on the arithmetic. Vectors take + - * /, with each other or with a number, and
# LLVM maps them to whatever the processor has. Nothing here checks bounds: matrices must be
# C-contiguous float32, with rows padded to a multiple of `WIDTH` (`padded` does that).


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x8")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def padded(rows: np.ndarray) -> np.ndarray:
    """Return float32 [..., n] with zeros added up to a multiple of `WIDTH`."""
    shape = (*rows.shape[:-1], -(-rows.shape[-1] // WIDTH) * WIDTH)
    size = math.prod(shape)
    spacious = np.zeros(size + 2 * WIDTH, np.float32)
    # Start on a cache line, or every other vector would straddle two.
    start = -spacious.ctypes.data % 64 // 4
    result = spacious[start : start + size].reshape(shape)
    result[..., : rows.shape[-1]] = rows
    return result


def constant(count: int) -> tuple[int, ...]:
    """Carry `count` in an argument's type, as a length: loops over it can then be unrolled."""
    return (0,) * count


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(_INTEGERS, order))


def _generator(emit: _Emitter) -> Any:
    """Code for `emit(builder, *vectors)`, with any number among the arguments spread out."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, arguments, strict=True):
            if kind != _VECTOR:
                number = context.cast(builder, value, kind, types.float32)
                first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
                value = _shuffled(builder, first, [0] * WIDTH)
            vectors.append(value)
        return emit(builder, *vectors)

    return generate


def _unary(emit: _Emitter, result: Any = _VECTOR) -> Any:
    return intrinsic(lambda typing, x: (result(x), _generator(emit)))


def _binary(emit: _Emitter) -> Any:
    return intrinsic(lambda typing, x, y: (_VECTOR(x, y), _generator(emit)))


def _overload_operator(symbols: tuple[Any, ...], instruction: str) -> None:
    apply = _binary(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=("contract",)))
    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(
            lambda x, y: (lambda x, y: apply(x, y)) if _VECTOR in (x, y) else None
        )


_overload_operator((operator.add, operator.iadd), "fadd")
_overload_operator((operator.sub, operator.isub), "fsub")
_overload_operator((operator.mul, operator.imul), "fmul")
_overload_operator((operator.truediv,), "fdiv")


def _llvm_function(name: str) -> _Emitter:
    def emit(builder: Any, x: Any) -> Any:
        signature, whole_name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{WIDTH}f32"
        function = cgutils.get_or_insert_function(builder.module, signature, whole_name)
        return builder.call(function, [x])

    return emit


def _total(builder: Any, x: Any) -> Any:
    for distance in (4, 2, 1):
        x = builder.fadd(x, _shuffled(builder, x, [lane ^ distance for lane in range(WIDTH)]))
    return builder.extract_element(x, ir.IntType(32)(0))


def _power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([127] * WIDTH))
    return builder.bitcast(builder.shl(biased, _INTEGERS([23] * WIDTH)), _FLOATS)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([23] * WIDTH))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), _FLOATS)


spread = _unary(lambda builder, x: x)
"""A number in every lane."""
floor = _unary(_llvm_function("floor"))
sqrt = _unary(_llvm_function("sqrt"))
total = _unary(_total, types.float32)
"""The sum of the lanes."""
power_of_two = _unary(_power_of_two)
"""2 to a whole power between -126 and 127."""
exponent = _unary(_exponent)
"""floor(log2(x)), for positive x."""
minimum = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
maximum = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
at_least = _binary(lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(">=", x, y), _FLOATS))
"""1 where x >= y, else 0."""


def _address(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [offset]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column : column + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, *arguments), align=4)

    return _VECTOR(_MATRIX, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """`matrix[row, column : column + WIDTH] = vector`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, *arguments[:3]), align=4)
        return context.get_dummy_value()

    return types.none(_MATRIX, types.intp, types.intp, _VECTOR), generate


@intrinsic
def transpose(typing: Any, matrix: Any, row: Any, column: Any, target: Any, place: Any) -> Any:
    """Copy the square of `WIDTH` at `matrix[row, column]`, turned, to `target[column, place]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, top, left, turned, start = arguments

        def address(matrix: Any, first: Any, down: int, column: Any) -> Any:
            return _address(context, builder, matrix, builder.add(first, first.type(down)), column)

        rows = [builder.load(address(source, top, x, left), align=4) for x in range(WIDTH)]
        # Swap the off-diagonal quarters of every square of 2, then of 4, then of 8.
        for side in (1, 2, 4):
            upper = [WIDTH + x - side if x & side else x for x in range(WIDTH)]
            lower = [WIDTH + x if x & side else x + side for x in range(WIDTH)]
            rows = [
                builder.shuffle_vector(
                    rows[x & ~side], rows[x | side], _INTEGERS(lower if x & side else upper)
                )
                for x in range(WIDTH)
            ]
        for down, vector in enumerate(rows):
            builder.store(vector, address(turned, left, down, start), align=4)
        return context.get_dummy_value()

    return types.none(_MATRIX, types.intp, types.intp, _MATRIX, types.intp), generate


@inlined
def exp(x: Any) -> Any:
    """e to the `x`, within a few parts in a million. `x` is held between -40 and 40."""
    # The bounds keep products of results clear of subnormal numbers, which are very slow.
    x = minimum(maximum(x, -40), 40)
    whole = floor(x * (1 / _LN2) + 0.5)
    rest = x - whole * _LN2
    square = rest * rest
    tail = 1 / 24 + rest * (1 / 120) + square * (1 / 720)
    return (1 + rest + square * (1 / 2 + rest * (1 / 6) + square * tail)) * power_of_two(whole)


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive, normal `x`."""
    whole = exponent(x * _SQRT2)
    mantissa = x * power_of_two(0 - whole)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    return whole * _LN2 + ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@inlined
def tanh(x: Any) -> Any:
    return 1 - 2 / (exp(2 * x) + 1)


def with_bias(inputs: np.ndarray) -> np.ndarray:
    """Append the constant 1 that carries a layer's bias, and pad."""
    return padded(np.concatenate([inputs, np.ones((len(inputs), 1), np.float32)], axis=1))


@kernel
def add_to_rows(totals: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    """`totals[rows] += sums`, without NumPy's two copies."""
    if sums.shape != (len(rows), totals.shape[1]):
        raise ValueError("The sums must be as wide as the totals, and one for each row.")
    for place, row in enumerate(rows):
        for column in range(totals.shape[1]):
            totals[row, column] += sums[place, column]


@inlined
def row_dot(left: np.ndarray, i: int, right: np.ndarray, j: int, blocks: int) -> Any:
    """`left[i] @ right[j]`, for rows of `blocks` vectors."""
    sums = spread(0)
    for block in range(blocks):
        sums += load(left, i, block * WIDTH) * load(right, j, block * WIDTH)
    return total(sums)


@inlined
def row_add(
    target: np.ndarray, i: int, scale: Any, source: np.ndarray, j: int, blocks: int
) -> None:
    """`target[i] += scale * source[j]`, for rows of `blocks` vectors."""
    for block in range(blocks):
        column = block * WIDTH
        store(target, i, column, load(target, i, column) + scale * load(source, j, column))


@inlined
def pair_dot(left: np.ndarray, i: int, right: np.ndarray, j: int, blocks: int) -> Any:
    """`row_dot` for rows i and i + 1, loading `right[j]` once."""
    upper_sums, lower_sums = spread(0), spread(0)
    for block in range(blocks):
        factor = load(right, j, block * WIDTH)
        upper_sums += load(left, i, block * WIDTH) * factor
        lower_sums += load(left, i + 1, block * WIDTH) * factor
    return total(upper_sums), total(lower_sums)


@inlined
def pair_add_dot(
    target: np.ndarray, i: int, scales: Any, source: np.ndarray, j: int, k: int, blocks: int
) -> Any:
    """`row_add` of `source[j]`, and then `row_dot` with `source[k]`, for rows i and i + 1.

    In one pass, every value is loaded once.
    """
    upper_sums, lower_sums = spread(0), spread(0)
    for block in range(blocks):
        column = block * WIDTH
        added, factor = load(source, j, column), load(source, k, column)
        upper = load(target, i, column) + scales[0] * added
        lower = load(target, i + 1, column) + scales[1] * added
        store(target, i, column, upper)
        store(target, i + 1, column, lower)
        upper_sums += upper * factor
        lower_sums += lower * factor
    return total(upper_sums), total(lower_sums)
