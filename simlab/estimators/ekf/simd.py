"""SIMD (vector instruction) arithmetic on 3×3 matrices, for the inner loops of the Kalman algebra.

A `Block` holds a matrix in three rows of four lanes, of which the last is unused. A matrix product
then takes nine vector multiply-adds, where `fixed.mm` takes 27 scalar ones. LLVM lowers the vectors
to the instructions that the processor has.

Each operation is a numba intrinsic: it returns its signature and a function that emits LLVM code.
Callers do not pass its first parameter, which is numba's typing context.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from simlab.lie import fixed

_ROW = ir.VectorType(ir.DoubleType(), 4)
_STORED_ROW = ir.VectorType(ir.DoubleType(), 3)
_ROWS = ir.ArrayType(_ROW, 3)
# For each row: the element at which four numbers are loaded, and the lanes that are kept.
# The last load starts one element early, so that it does not read past the end of the matrix.
_ROW_LOADS = ((0, (0, 1, 2, 3)), (3, (0, 1, 2, 3)), (5, (1, 2, 3, 3)))


class _BlockType(types.Type):
    """The numba type of a 3×3 matrix in SIMD registers."""

    def __init__(self) -> None:
        super().__init__("simlab.Block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    """The representation of a block in LLVM: an array of three vectors."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ROWS)


Block = _BlockType()


def _shuffle(builder: Any, row: Any, lanes: Sequence[int], other: Any = None) -> Any:
    """Return a vector of the chosen lanes. Lanes 0 to 3 are those of `row`, and 4 to 7 of `other`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(row, other or row, mask)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: int, to: Any) -> Any:
    """Return a pointer to the vector of type `to` that starts at element `index` of an array."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [ir.IntType(64)(index)]), to.as_pointer())


def _is_contiguous_matrix(numba_type: Any) -> bool:
    return isinstance(numba_type, types.Array) and (numba_type.ndim, numba_type.layout) == (2, "C")


@intrinsic
def zero(typing: Any) -> Any:
    """Return a block of zeros."""
    return Block(), lambda *_: ir.Constant(_ROWS, None)


@intrinsic
def load(typing: Any, matrix: Any) -> Any:
    """Load a block from a contiguous 3×3 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (array,) = arguments
        block = ir.Constant(_ROWS, None)
        for i, (start, lanes) in enumerate(_ROW_LOADS):
            pointer = _pointer(context, builder, matrix, array, start, _ROW)
            row = builder.load(pointer, align=8)
            block = builder.insert_value(block, _shuffle(builder, row, lanes), i)
        return block

    return (Block(matrix), generate) if _is_contiguous_matrix(matrix) else None


@intrinsic
def store(typing: Any, matrix: Any, block: Any) -> Any:
    """Store a block in a contiguous 3×3 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, rows = arguments
        for i in range(3):
            # The unused fourth lane is dropped, so that it cannot overwrite the next element.
            row = _shuffle(builder, builder.extract_value(rows, i), (0, 1, 2))
            pointer = _pointer(context, builder, matrix, array, 3 * i, _STORED_ROW)
            builder.store(row, pointer, align=8)

    return (types.void(matrix, block), generate) if _is_contiguous_matrix(matrix) else None


@intrinsic
def add_product(typing: Any, total: Any, m: Any, n: Any) -> Any:
    """Return `total` + M N, where `total` and N are blocks and M is a `fixed.Mat`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block, left, right = arguments
        for i in range(3):
            row = builder.extract_value(block, i)
            for k in range(3):
                # Row i gains M[i, k] times row k of N. The scalar is copied to all four lanes, and
                # the flag "contract" lets LLVM fuse the multiplication with the addition.
                factor = builder.extract_value(left, 3 * i + k)
                lane = builder.insert_element(ir.Constant(_ROW, None), factor, ir.IntType(32)(0))
                broadcast = _shuffle(builder, lane, [0] * 4)
                term = builder.fmul(broadcast, builder.extract_value(right, k), flags=["contract"])
                row = builder.fadd(row, term, flags=["contract"])
            block = builder.insert_value(block, row, i)
        return block

    return Block(total, m, n), generate


@intrinsic
def transpose_block(typing: Any, block: Any) -> Any:
    """Return the transpose of a block."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second, third = (builder.extract_value(arguments[0], i) for i in range(3))
        result = ir.Constant(_ROWS, None)
        for i in range(3):
            # Column i is gathered in two steps: from the first two rows, and then from the third.
            pair = _shuffle(builder, first, (i, 4 + i, i, 4 + i), second)
            column = _shuffle(builder, pair, (0, 1, 4 + i, 4 + i), third)
            result = builder.insert_value(result, column, i)
        return result

    return Block(block), generate


if config.DISABLE_JIT:  # Intrinsics need the compiler, so use the same operations on tuples.
    zero = lambda: fixed.ZERO  # noqa: E731
    add_product = lambda total, m, n: fixed.madd(total, fixed.mm(m, n))  # noqa: E731
    load = fixed.mat
    store = fixed.set_mat
    transpose_block = fixed.transpose
