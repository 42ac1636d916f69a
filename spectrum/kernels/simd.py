"""Short vectors for numba code. Their arithmetic works lane by lane, and no index is checked.

`array[lanes(k)]` reads or writes LANES elements from k, as doubles: as many as this CPU's registers hold.
`array[cells(k)]` takes CELLS elements on every CPU, in the array's own precision.
"""

import os
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spectrum.kernels.vector_types import (
    I32,
    IndexType,
    VectorType,
    as_vectors,
    common_type,
    converted,
    data_of,
)


def _lane_count() -> int:
    if forced := os.environ.get("SHOALFIT_TEST_LANES"):
        return int(forced)
    try:
        wide = not numba.config.CPU_NAME and binding.get_host_cpu_features().get("avx512f", False)
    except RuntimeError:  # LLVM cannot list the features of some CPUs
        wide = False
    return 8 if wide else 4


LANES = _lane_count()
CELLS = 8  # in single precision they fill a register of AVX2
Vector = Any  # for annotations: a vector exists only in compiled code
_DOUBLES = VectorType(types.float64, LANES)


@intrinsic
def lanes(typing_context: Any, start: Any) -> Any:
    """The index of LANES neighbouring elements of a contiguous array, from flat position `start`."""
    return IndexType(types.float64, LANES)(types.int64), lambda context, builder, sig, given: given[0]


@intrinsic
def cells(typing_context: Any, start: Any) -> Any:
    """Likewise for CELLS elements."""
    return IndexType(None, CELLS)(types.int64), lambda context, builder, sig, given: given[0]


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """LANES copies of a value."""
    return _DOUBLES(types.float64), lambda *call: as_vectors(*call)[0]


@intrinsic
def cells_like(typing_context: Any, array: Any, value: Any) -> Any:
    """CELLS copies of a value, in that array's precision."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        return converted(context, builder, arguments[1], sig.args[1], sig.return_type)

    return VectorType(array.dtype, CELLS)(array, types.float64), lower


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, for vectors or three scalars, in one instruction where the CPU has it."""
    vector = common_type(a, b, c)

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        kind, suffix = ir.DoubleType(), "f64"
        if vector:
            kind, suffix = vector.in_llvm, f"v{vector.count}f{vector.number.bitwidth}"
            arguments = as_vectors(context, builder, sig, arguments)
        declared = ir.FunctionType(kind, [kind] * 3)
        function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.fmuladd.{suffix}")
        return builder.call(function, arguments)

    return (vector(a, b, c) if vector else types.float64(*[types.float64] * 3)), lower


@intrinsic
def zero_unless_above(typing_context: Any, value: Any, test: Any, limit: Any) -> Any:
    """0 in the lanes where test <= limit, and `value` in the others, so that a NaN stays visible."""
    vector: Any = common_type(value, test, limit)

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        kept, tested, threshold = as_vectors(context, builder, sig, arguments)
        zeros = vector.in_llvm([0.0] * vector.count)
        return builder.select(builder.fcmp_ordered("<=", tested, threshold), zeros, kept)

    return vector(value, test, limit), lower


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], I32(lane)) for lane in range(vector.count)]
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return vector.number(vector), lower


@intrinsic
def element(typing_context: Any, array: Any, index: Any) -> Any:
    """The element at a flat position, without the test for a negative index."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        data = data_of(context, builder, sig.args[0], arguments[0])
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, types.int64), lower


@intrinsic
def strided(typing_context: Any, array: Any, start: Any, stride: Any, count: Any) -> Any:
    """LANES doubles that lie `stride` apart from a flat position. Lanes past `count` repeat the last."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        data = data_of(context, builder, sig.args[0], arguments[0])
        vector, (index, gap, available) = _DOUBLES.in_llvm(ir.Undefined), arguments[1:]
        for lane in range(LANES):
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [index])), I32(lane))
            has_next = builder.icmp_signed(">", available, available.type(lane + 1))
            index = builder.add(index, builder.select(has_next, gap, gap.type(0)))
        return vector

    return _DOUBLES(array, types.int64, types.int64, types.int64), lower


@intrinsic
def picked(typing_context: Any, array: Any, places: Any, start: Any, like: Any) -> Any:
    """The elements at CELLS `places`, listed from position `start`, in the precision of the array `like`."""
    found = VectorType(array.dtype, CELLS)

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        data, listed = (data_of(context, builder, sig.args[i], arguments[i]) for i in (0, 1))
        vector = found.in_llvm(ir.Undefined)
        for lane in range(CELLS):
            place = builder.load(builder.gep(listed, [builder.add(arguments[2], arguments[2].type(lane))]))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [place])), I32(lane))
        return converted(context, builder, vector, found, sig.return_type)

    return VectorType(like.dtype, CELLS)(array, places, types.int64, like), lower
