"""Treats denormal numbers as zero for the length of a call.

In single precision they begin at 1e-38, which the tail of a starving species reaches, and an x86 CPU can take
a hundred times as long over each. Other CPUs are left as they are.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spectrum.kernels.compile import entry_point
from spectrum.kernels.vector_types import I32

FLUSH_TO_ZERO = 0x8040  # the bits of x86's MXCSR register for results and for operands
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


@intrinsic
def _swap_bits(typing_context: Any, bits: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        if not _IS_X86:
            return I32(0)
        slot, pointer = cgutils.alloca_once(builder, I32), ir.IntType(8).as_pointer()

        def call(name: str) -> None:
            declared = ir.FunctionType(ir.VoidType(), [pointer])
            function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.x86.sse.{name}")
            builder.call(function, [builder.bitcast(slot, pointer)])

        call("stmxcsr")
        register = builder.load(slot)
        builder.store(builder.or_(builder.and_(register, I32(~FLUSH_TO_ZERO)), arguments[0]), slot)
        call("ldmxcsr")
        return builder.and_(register, I32(FLUSH_TO_ZERO))

    return types.int32(types.int32), lower


@entry_point
def set_flushing(bits: int) -> int:
    """For this thread: FLUSH_TO_ZERO, or what an earlier call returned. Returns the setting so far."""
    return _swap_bits(bits)
