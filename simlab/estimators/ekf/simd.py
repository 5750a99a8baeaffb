"""3×3 matrices as SIMD values, for the inner loops of the Kalman algebra.

A `Block` is three rows of four lanes, the last one idle, so a product is nine vector multiply-adds
where `fixed.mm` takes 27 scalar ones. LLVM lowers the vectors to whatever the processor has.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from simlab.lie import fixed

_ROW = ir.VectorType(ir.DoubleType(), 4)
_STORED = ir.VectorType(ir.DoubleType(), 3)
_ROWS = ir.ArrayType(_ROW, 3)


class _BlockType(types.Type):
    def __init__(self) -> None:
        super().__init__("simlab.Block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _ROWS)


Block = _BlockType()


def _lanes(builder: Any, row: Any, picks: Sequence[int], other: Any = None) -> Any:
    """Picks from 4 on are of `other`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
    return builder.shuffle_vector(row, other or row, mask)


def _place(context: Any, builder: Any, kind: Any, array: Any, index: int, of: Any) -> Any:
    """A pointer to one of the nine numbers, as if an `of` began there."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [ir.IntType(64)(index)]), of.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.ndim, kind.layout) == (2, "C")


@intrinsic
def zero(typing: Any) -> Any:
    return Block(), lambda *_: ir.Constant(_ROWS, None)


@intrinsic
def load(typing: Any, matrix: Any) -> Any:
    """From a contiguous 3×3 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = ir.Constant(_ROWS, None)
        for i, (first, picks) in enumerate(
            ((0, (0, 1, 2, 3)), (3, (0, 1, 2, 3)), (5, (1, 2, 3, 3)))
        ):
            row = builder.load(_place(context, builder, matrix, arguments[0], first, _ROW), align=8)
            block = builder.insert_value(block, _lanes(builder, row, picks), i)
        return block

    return (Block(matrix), generate) if _is_matrix(matrix) else None


@intrinsic
def store(typing: Any, matrix: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for i in range(3):
            row = _lanes(builder, builder.extract_value(arguments[1], i), (0, 1, 2))
            builder.store(
                row, _place(context, builder, matrix, arguments[0], 3 * i, _STORED), align=8
            )

    return (types.void(matrix, block), generate) if _is_matrix(matrix) else None


@intrinsic
def mac(typing: Any, total: Any, m: Any, n: Any) -> Any:
    """`total` + M N, where M is a `fixed.Mat`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block, left, right = arguments
        for i in range(3):
            row = builder.extract_value(block, i)
            for k in range(3):
                factor = builder.extract_value(left, 3 * i + k)
                spread = builder.insert_element(ir.Constant(_ROW, None), factor, ir.IntType(32)(0))
                term = builder.fmul(
                    _lanes(builder, spread, [0] * 4),
                    builder.extract_value(right, k),
                    flags=["contract"],
                )
                row = builder.fadd(row, term, flags=["contract"])
            block = builder.insert_value(block, row, i)
        return block

    return Block(total, m, n), generate


@intrinsic
def flipped(typing: Any, block: Any) -> Any:
    """The transpose."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second, third = (builder.extract_value(arguments[0], i) for i in range(3))
        result = ir.Constant(_ROWS, None)
        for i in range(3):
            pair = _lanes(builder, first, (i, 4 + i, i, 4 + i), second)
            result = builder.insert_value(
                result, _lanes(builder, pair, (0, 1, 4 + i, 4 + i), third), i
            )
        return result

    return Block(block), generate


if config.DISABLE_JIT:  # the same operations in plain Python
    zero, mac = lambda: fixed.ZERO, lambda total, m, n: fixed.madd(total, fixed.mm(m, n))
    load, store, flipped = fixed.mat, fixed.set_mat, fixed.transpose
