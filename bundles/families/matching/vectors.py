"""Vector instructions for choosing matches and counting their votes, for use inside kernels.

Arrays must be C-contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from brainbundles.kernels.vectors import INT, intrinsic, pointer_at, spread
from brainbundles.self_organising.distances import WORD

_SHORT, _BYTE = ir.IntType(16), ir.IntType(8)


@intrinsic
def column_minima(_: Any, values: Any, start: Any, words: Any, out: Any) -> Any:
    """Reads the flattened int32 `values` from `start` as a matrix (`words`, WORD), and puts its minima in `out`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 3))
        start, kind = arguments[1], ir.VectorType(INT, WORD)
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
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INT(0), INT(3), INT(1)])

    return types.void(array, types.intp), generate


@intrinsic
def bit_count(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])
