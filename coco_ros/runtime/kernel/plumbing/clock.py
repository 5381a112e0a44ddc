"""The monotonic clock, read from compiled code."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The clock behind `time.monotonic`.
_CLOCK = getattr(time, "CLOCK_UPTIME_RAW", time.CLOCK_MONOTONIC)


@intrinsic
def now(typing: Any) -> Any:
    """What `time.monotonic()` gives in Python."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer, word, double = ir.IntType(32), ir.IntType(64), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, word, size=2)
        function_type = ir.FunctionType(integer, [integer, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        builder.call(function, [integer(_CLOCK), timespec])
        seconds, nanoseconds = (
            builder.sitofp(builder.load(builder.gep(timespec, [word(i)])), double) for i in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return types.float64(), generate
