"""Squared distances between rows of int16, as vector instructions for use inside kernels.

Arrays must be C-contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from brainbundles.kernels.vectors import INT, intrinsic, pick, pointer_at, spread

PANEL = 16  # columns that one product covers
WORD = 64  # values that one comparison covers
_LANES = 8
_INTS, _SHORTS = ir.VectorType(INT, _LANES), ir.VectorType(ir.IntType(16), 2 * _LANES)


def _pair_products(context: Any, builder: Any, a: Any, b: Any) -> Any:
    """a[0]·b[0] + a[1]·b[1], and so on: one instruction with AVX2, at twice the rate of float32."""
    if "+avx2" in context.codegen().magic_tuple()[2]:
        kind = ir.FunctionType(_INTS, [_SHORTS, _SHORTS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmadd.wd"), [a, b])
    wide = ir.VectorType(INT, 2 * _LANES)
    products = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.add(*(pick(builder, products, list(range(first, 2 * _LANES, 2))) for first in (0, 1)))


def _distances(count: int) -> Any:
    @intrinsic
    def distances(_: Any, rows: Any, row: Any, panels: Any, norms: Any, panel: Any, out: Any, column: Any) -> Any:
        """`out[r, column + c] = |a|² − 2 a·rows[row + r]`, for each column a of a panel: the SSD less the row's norm.

        `rows` (N, 2P) and `panels` (M, P, PANEL, 2) are int16; `norms` (M, PANEL) and `out` are int32.
        """

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            rows, panels, norms, out = (
                context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 3, 5)
            )
            row, panel, column = values[1], values[4], values[6]
            number, add, times = row.type, builder.add, builder.mul
            width, pairs, stride = (builder.extract_value(array.shape, 1) for array in (rows, panels, out))
            cells = [(r, lane) for r in range(count) for lane in range(0, PANEL, _LANES)]
            totals = {cell: cgutils.alloca_once_value(builder, ir.Constant(_INTS, None)) for cell in cells}
            with cgutils.for_range(builder, pairs) as loop:
                start = times(add(times(panel, pairs), loop.index), number(2 * PANEL))
                for (r, lane), total in totals.items():
                    place = add(times(add(row, number(r)), width), times(loop.index, number(2)))
                    pair = spread(builder, builder.load(pointer_at(builder, rows, place, INT), align=2), _LANES)
                    columns = builder.load(pointer_at(builder, panels, add(start, number(2 * lane)), _SHORTS), align=2)
                    products = _pair_products(context, builder, builder.bitcast(pair, _SHORTS), columns)
                    builder.store(add(builder.load(total), products), total)
            for (r, lane), total in totals.items():
                norm = builder.load(
                    pointer_at(builder, norms, add(times(panel, number(PANEL)), number(lane)), _INTS), align=4
                )
                dot, place = builder.load(total), add(times(stride, number(r)), add(column, number(lane)))
                builder.store(builder.sub(norm, add(dot, dot)), pointer_at(builder, out, place, _INTS), align=4)

        return types.void(rows, types.intp, panels, norms, types.intp, out, types.intp), generate

    return distances


distances_of_one, distances_of_four = _distances(1), _distances(4)


@intrinsic
def below(_: Any, values: Any, start: Any, limit: Any) -> Any:
    """Bit i tells whether element `start + i` of the flattened int32 `values` is less than `limit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        word = builder.load(pointer_at(builder, array, arguments[1], ir.VectorType(INT, WORD)), align=4)
        return builder.bitcast(builder.icmp_signed("<", word, spread(builder, arguments[2], WORD)), ir.IntType(WORD))

    return types.int64(values, types.intp, types.int32), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.false_bit)
