"""A short vector of doubles for numba code.

`array[lanes(k)]` reads or writes elements k to k + LANES - 1, unchecked, and arithmetic works lane by lane.
The vectors are LLVM's portable ones, so they are right on every CPU and fast where registers are that wide.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature, templates
from numba.extending import intrinsic, lower_builtin, models, register_model


def _lane_count() -> int:
    if forced := os.environ.get("SHOALFIT_TEST_LANES"):
        return int(forced)
    try:
        wide = not numba.config.CPU_NAME and binding.get_host_cpu_features().get("avx512f", False)
    except RuntimeError:  # LLVM cannot list the features of some CPUs
        wide = False
    return 8 if wide else 4


LANES = _lane_count()
Vector = Any  # for annotations: a vector exists only in compiled code
_IR_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_I32 = ir.IntType(32)


class VectorType(types.Type):
    pass


class LanesType(types.Type):
    pass


VECTOR, LANES_INDEX = VectorType(f"float64x{LANES}"), LanesType("lanes")
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _IR_VECTOR))
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.IntType(64)))


def _as_vectors(context: Any, builder: Any, sig: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors, with each scalar copied to every lane."""
    vectors = []
    for kind, value in zip(sig.args, arguments, strict=True):
        if kind != VECTOR:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_IR_VECTOR(ir.Undefined), scalar, _I32(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_I32, LANES)([0] * LANES))
        vectors.append(value)
    return vectors


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _IR_VECTOR.as_pointer())


def _declare(function: Any, result: Callable[..., Any]) -> None:
    """Teach numba the result type of a Python operator; `result` returns None for other operands."""

    def generic(_: Any, arguments: Any, keywords: Any) -> Any:
        kind = result(*arguments)
        return None if kind is None else signature(kind, *arguments)

    templates.infer_global(function)(
        type("VectorTemplate", (templates.AbstractTemplate,), {"generic": generic})
    )


def _define_arithmetic(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(context, builder, sig, arguments))

    _declare(function, lambda left, right: VECTOR if VECTOR in (left, right) else None)
    for operands in [(VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)]:
        lower_builtin(function, *operands)(lower)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.iadd, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
_declare(operator.getitem, lambda array, index: VECTOR if index == LANES_INDEX else None)
_declare(operator.setitem, lambda array, index, value: types.none if index == LANES_INDEX else None)


@lower_builtin(operator.getitem, types.Array, LanesType)
def _load(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, sig.args[0], *arguments), align=8)


@lower_builtin(operator.setitem, types.Array, LanesType, VectorType)
def _store(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, sig.args[0], *arguments[:2]), align=8)
    return context.get_dummy_value()


@intrinsic
def lanes(typing_context: Any, start: Any) -> Any:
    """The index of LANES neighbouring elements of a contiguous array, from flat position `start`."""
    return LANES_INDEX(types.int64), lambda context, builder, sig, arguments: arguments[0]


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""
    return VECTOR(types.float64), lambda *call: _as_vectors(*call)[0]


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, for vectors or three scalars, in one instruction where the CPU has it."""
    is_vector = VECTOR in (a, b, c)

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        kind, suffix = (_IR_VECTOR, f"v{LANES}f64") if is_vector else (ir.DoubleType(), "f64")
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), f"llvm.fmuladd.{suffix}"
        )
        return builder.call(
            function, _as_vectors(context, builder, sig, arguments) if is_vector else arguments
        )

    return (VECTOR(a, b, c) if is_vector else types.float64(*[types.float64] * 3)), lower


@intrinsic
def zero_unless_above(typing_context: Any, value: Any, test: Any, limit: Any) -> Any:
    """0 in the lanes where test <= limit, and `value` in the others, so that a NaN stays visible."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        kept, tested, threshold = _as_vectors(context, builder, sig, arguments)
        return builder.select(builder.fcmp_ordered("<=", tested, threshold), _IR_VECTOR([0.0] * LANES), kept)

    return VECTOR(value, test, limit), lower


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], _I32(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(VECTOR), lower


@intrinsic
def element(typing_context: Any, array: Any, index: Any) -> Any:
    """The element at a flat position, without the test for a negative index."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        data = context.make_array(sig.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, types.int64), lower


@intrinsic
def strided(typing_context: Any, array: Any, start: Any, stride: Any, count: Any) -> Any:
    """The vector of elements `stride` apart from a flat position. Lanes past `count` repeat the last."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        data = context.make_array(sig.args[0])(context, builder, arguments[0]).data
        vector, (index, gap, available) = _IR_VECTOR(ir.Undefined), arguments[1:]
        for lane in range(LANES):
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [index])), _I32(lane))
            has_next = builder.icmp_signed(">", available, available.type(lane + 1))
            index = builder.add(index, builder.select(has_next, gap, gap.type(0)))
        return vector

    return VECTOR(array, types.int64, types.int64, types.int64), lower


@intrinsic
def picked(typing_context: Any, array: Any, places: Any, start: Any) -> Any:
    """The vector of the elements at LANES `places`, which are listed from flat position `start`."""

    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        data, listed = (context.make_array(sig.args[i])(context, builder, arguments[i]).data for i in (0, 1))
        vector = _IR_VECTOR(ir.Undefined)
        for lane in range(LANES):
            place = builder.load(builder.gep(listed, [builder.add(arguments[2], arguments[2].type(lane))]))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [place])), _I32(lane))
        return vector

    return VECTOR(array, places, types.int64), lower
