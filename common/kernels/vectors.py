"""Vector instructions that numba does not find by itself, as LLVM code for use inside kernels.

Arrays must be C-contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# numba's annotations count the typing context among the arguments of a call.
intrinsic: Any = extending.intrinsic

PANEL = 16  # columns that one product covers
WORD = 64  # values that one comparison covers
_LANES = 8
_INT, _SHORT, _BYTE = ir.IntType(32), ir.IntType(16), ir.IntType(8)
_INTS, _SHORTS = ir.VectorType(_INT, _LANES), ir.VectorType(_SHORT, 2 * _LANES)


def pointer_at(builder: Any, array: Any, offset: Any, kind: ir.Type) -> Any:
    return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def spread(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INT(0))
    return _pick(builder, first, [0] * count)


def _pair_products(context: Any, builder: Any, a: Any, b: Any) -> Any:
    """a[0]·b[0] + a[1]·b[1], and so on: one instruction with AVX2, at twice the rate of float32."""
    if "+avx2" in context.codegen().magic_tuple()[2]:
        kind = ir.FunctionType(_INTS, [_SHORTS, _SHORTS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmadd.wd"), [a, b])
    wide = ir.VectorType(_INT, 2 * _LANES)
    products = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.add(*(_pick(builder, products, list(range(first, 2 * _LANES, 2))) for first in (0, 1)))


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
                    pair = spread(builder, builder.load(pointer_at(builder, rows, place, _INT), align=2), _LANES)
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
        word = builder.load(pointer_at(builder, array, arguments[1], ir.VectorType(_INT, WORD)), align=4)
        return builder.bitcast(builder.icmp_signed("<", word, spread(builder, arguments[2], WORD)), ir.IntType(WORD))

    return types.int64(values, types.intp, types.int32), generate


@intrinsic
def column_minima(_: Any, values: Any, start: Any, words: Any, out: Any) -> Any:
    """Reads the flattened int32 `values` from `start` as a matrix (`words`, WORD), and puts its minima in `out`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 3))
        start, kind = arguments[1], ir.VectorType(_INT, WORD)
        least = cgutils.alloca_once_value(builder, builder.load(pointer_at(builder, array, start, kind), align=4))
        with cgutils.for_range(builder, arguments[2]) as loop:
            place = builder.add(start, builder.mul(loop.index, start.type(WORD)))
            old, new = builder.load(least), builder.load(pointer_at(builder, array, place, kind), align=4)
            builder.store(builder.select(builder.icmp_signed("<", new, old), new, old), least)
        builder.store(builder.load(least), pointer_at(builder, out, start.type(0), kind), align=4)

    return types.void(values, types.intp, types.intp, out), generate


@intrinsic
def add_where_equal(_: Any, sums: Any, row: Any, labels: Any, source: Any, weight: Any) -> Any:
    """`sums[row] += weight * (labels[source] == row)`, for float32 and int16 rows of a multiple of 32 values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sums, labels = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2))
        width, floats = builder.extract_value(sums.shape, 1), ir.VectorType(ir.FloatType(), 32)
        label, weights = spread(builder, builder.trunc(values[1], _SHORT), 32), spread(builder, values[4], 32)
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(32)) as (start, _):
            at_sums, at_labels = (builder.add(builder.mul(values[i], width), start) for i in (1, 3))
            equal = builder.icmp_signed(
                "==", builder.load(pointer_at(builder, labels, at_labels, label.type), align=2), label
            )
            added, total = (
                builder.select(equal, weights, ir.Constant(floats, None)),
                pointer_at(builder, sums, at_sums, floats),
            )
            builder.store(builder.fadd(builder.load(total, align=4), added), total, align=4)

    return types.void(sums, types.intp, labels, types.intp, types.float32), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Starts to fetch an element of the flattened array into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = pointer_at(
            builder, context.make_array(signature.args[0])(context, builder, values[0]), values[1], _BYTE
        )
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp), generate


@intrinsic
def bit_count(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.false_bit)
