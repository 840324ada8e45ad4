"""Vector instructions that numba does not find by itself, as LLVM code for use inside kernels.

Arrays must be C-contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending

# numba's annotations count the typing context among the arguments of a call.
intrinsic: Any = extending.intrinsic
INT = ir.IntType(32)


def pointer_at(builder: Any, array: Any, offset: Any, kind: ir.Type) -> Any:
    return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())


def pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT, len(lanes)), lanes))


def spread(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, INT(0))
    return pick(builder, first, [0] * count)
