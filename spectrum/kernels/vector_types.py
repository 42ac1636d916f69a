"""Teaches numba short vectors: their types, their arithmetic, and how they index an array.

The vectors are LLVM's portable ones, so they are right on every CPU and fast where registers are that wide.
A scalar takes the precision of the vector that it meets, and where two precisions meet, double wins.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing import signature, templates
from numba.extending import lower_builtin, models, register_model

I32 = ir.IntType(32)


class VectorType(types.Type):
    """`count` numbers of one type of float."""

    def __init__(self, number: Any, count: int) -> None:
        self.number, self.count = number, count
        super().__init__(f"{number}x{count}")

    @property
    def in_llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.number == types.float64 else ir.FloatType(), self.count)


class IndexType(types.Type):
    """A flat position, at which `count` elements are read as that type of float, or else as the array's."""

    def __init__(self, number: Any, count: int) -> None:
        self.number, self.count = number, count
        super().__init__(f"index of {number}x{count}")


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm))
register_model(IndexType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.IntType(64)))


def common_type(*kinds: Any) -> VectorType | None:
    """Of the result of arithmetic on these, or None if no vector is among them."""
    vectors = [kind for kind in kinds if isinstance(kind, VectorType)]
    return max(vectors, key=lambda kind: kind.number.bitwidth, default=None)


def converted(context: Any, builder: Any, value: Any, kind: Any, to: VectorType) -> Any:
    """A vector in that precision, or a scalar copied to every lane."""
    if not isinstance(kind, VectorType):
        scalar = context.cast(builder, value, kind, to.number)
        first = builder.insert_element(to.in_llvm(ir.Undefined), scalar, I32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(I32, to.count)([0] * to.count))
    if kind == to:
        return value
    return (builder.fpext if to.number == types.float64 else builder.fptrunc)(value, to.in_llvm)


def as_vectors(context: Any, builder: Any, sig: Any, arguments: Sequence[Any]) -> list[Any]:
    """The arguments of a call, as vectors of its result's type."""
    pairs = zip(arguments, sig.args, strict=True)
    return [converted(context, builder, value, kind, sig.return_type) for value, kind in pairs]


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """The pointer to an array's first element."""
    return context.make_array(kind)(context, builder, array).data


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
        return getattr(builder, instruction)(*as_vectors(context, builder, sig, arguments))

    _declare(function, common_type)
    for operands in [(VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)]:
        lower_builtin(function, *operands)(lower)


def _loaded_type(array: Any, index: Any) -> VectorType | None:
    return VectorType(index.number or array.dtype, index.count) if isinstance(index, IndexType) else None


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.iadd, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
_declare(operator.getitem, _loaded_type)
_declare(operator.setitem, lambda array, index, value: types.none if isinstance(index, IndexType) else None)


def _place(context: Any, builder: Any, sig: Any, arguments: Any) -> tuple[Any, VectorType]:
    """The address that an array and an index give, and the type of what is stored there."""
    stored = VectorType(sig.args[0].dtype, sig.args[1].count)
    first = builder.gep(data_of(context, builder, sig.args[0], arguments[0]), [arguments[1]])
    return builder.bitcast(first, stored.in_llvm.as_pointer()), stored


@lower_builtin(operator.getitem, types.Array, IndexType)
def _load(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    address, stored = _place(context, builder, sig, arguments)
    return converted(context, builder, builder.load(address, align=4), stored, sig.return_type)


@lower_builtin(operator.setitem, types.Array, IndexType, VectorType)
def _store(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    address, stored = _place(context, builder, sig, arguments)
    builder.store(converted(context, builder, arguments[2], sig.args[2], stored), address, align=4)
    return context.get_dummy_value()
