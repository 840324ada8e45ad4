"""Small float32 matrix products that stay in registers, as LLVM code for use inside kernels.

An operand is a tuple: a C-contiguous array, a start in it, and the steps between its elements, all counted in the
flattened array. No index is checked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compiler import kernel
from .vectors import intrinsic, pointer_at, spread

ROWS, COLUMNS = 4, 16
_ROW = ir.VectorType(ir.FloatType(), COLUMNS)
_FUSED = ("contract",)


@kernel()
def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    room = np.zeros(rows * columns + 16, np.float32)
    first = (-np.intp(room.ctypes.data) % 64) // 4
    return room[first : first + rows * columns].reshape(rows, columns)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Callable[..., Any]]:
    """For each of the operands, a function from a type and its indices to a pointer."""

    def operand(kind: Any, value: Any) -> Callable[..., Any]:
        array, start, *steps = cgutils.unpack_tuple(builder, value)
        array = context.make_array(kind[0])(context, builder, array)

        def at(element: ir.Type, *indices: Any) -> Any:
            offset = start
            for index, step in zip(indices, steps, strict=True):
                offset = builder.add(offset, builder.mul(start.type(index) if isinstance(index, int) else index, step))
            return pointer_at(builder, array, offset, element)

        return at

    pairs = zip(signature.args, values, strict=True)
    return [operand(kind, value) for kind, value in pairs if isinstance(kind, types.BaseTuple)]


def _product(adding: bool) -> Any:
    @intrinsic
    def product(_: Any, left: Any, right: Any, out: Any, depth: Any) -> Any:
        """`left` (ROWS, depth) times `right` (depth, COLUMNS) into `out`. The last two have a step for rows only."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            left, right, out = _operands(context, builder, signature, values)
            firsts = (builder.load(out(_ROW, row), align=4) if adding else _ROW(None) for row in range(ROWS))
            totals = [cgutils.alloca_once_value(builder, first) for first in firsts]
            with cgutils.for_range(builder, values[3]) as loop:
                columns = builder.load(right(_ROW, loop.index), align=4)
                for row, total in enumerate(totals):
                    factor = spread(builder, builder.load(left(_ROW.element, row, loop.index)), COLUMNS)
                    term = builder.fmul(factor, columns, flags=_FUSED)
                    builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
            for row, total in enumerate(totals):
                builder.store(builder.load(total), out(_ROW, row), align=4)

        return types.void(left, right, out, types.intp), generate

    return product


set_product, add_product = _product(False), _product(True)


def times(matrix: np.ndarray) -> Any:
    """An intrinsic that puts `matrix` times the rows `source` into the rows `target`, each of COLUMNS values."""

    @intrinsic
    def multiply(_: Any, source: Any, target: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            source, target = _operands(context, builder, signature, values)
            rows = [builder.load(source(_ROW, row), align=4) for row in range(matrix.shape[1])]
            for number, factors in enumerate(matrix.tolist()):
                pairs = sorted(zip(factors, rows, strict=True), key=lambda pair: pair[0] != 1)
                total, *terms = (builder.fmul(_ROW([f] * COLUMNS), row, flags=_FUSED) for f, row in pairs if f)
                for term in terms:
                    total = builder.fadd(total, term, flags=_FUSED)
                builder.store(total, target(_ROW, number), align=4)

        return types.void(source, target), generate

    return multiply


@intrinsic
def copy_at_least(_: Any, source: Any, target: Any, floor: Any) -> Any:
    """Copies one row of COLUMNS values, raised to `floor` where they are less."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target = _operands(context, builder, signature, values)
        row, floor = builder.load(source(_ROW), align=4), spread(builder, values[2], COLUMNS)
        builder.store(builder.select(builder.fcmp_ordered("<", row, floor), floor, row), target(_ROW), align=4)

    return types.void(source, target, types.float32), generate


@intrinsic
def add_scaled(_: Any, source: Any, target: Any, factor: Any) -> Any:
    """Adds `factor` times one row of COLUMNS values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target = (at(_ROW) for at in _operands(context, builder, signature, values))
        term = builder.fmul(spread(builder, values[2], COLUMNS), builder.load(source, align=4), flags=_FUSED)
        builder.store(builder.fadd(builder.load(target, align=4), term, flags=_FUSED), target, align=4)

    return types.void(source, target, types.float32), generate
