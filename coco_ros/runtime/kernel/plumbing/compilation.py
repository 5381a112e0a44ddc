"""Compile the kernel's functions with Numba, optimising them once rather than once for each caller.

Numba turns every function into machine code together with all that it calls, so a deep kernel
is optimised many times over. Only the entry points are ever run, so the others stay as LLVM code.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No "nnan" or "ninf": bounds are infinite, and NaN must fail the checks.
JIT_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
# The releases whose libraries are known to work as below. Others compile the slow way.
_KNOWN_RELEASES = (0, 60), (0, 68)

# Casts for compiled code. An unsigned index is not tested for wrapping round; a wide one must meet
# no signed number, or Numba makes a float of the two.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint32)
wide = cast(Callable[[Any], int], np.uint64)


class _LinkOnlyLibrary(JITCodeLibrary):
    """Can be linked into a caller's library, and has no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # Numba would store the function's environment in the machine code.
        return SimpleNamespace(set_env=lambda name, environment: None)


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _pipeline() -> Any:
    first, last = _KNOWN_RELEASES
    return _LinkOnlyCompiler if first <= numba.version_info.short <= last else Compiler


def compiled(function: _Function, inline: bool = False, allocates: bool = False) -> _Function:
    """Compile a function that only other compiled functions call."""
    dispatcher = numba.njit(
        function,
        no_cpython_wrapper=True,
        forceinline=inline,
        pipeline_class=_pipeline(),
        **JIT_OPTIONS | {"_nrt": allocates},
    )
    specialise = dispatcher.get_call_template

    def specialise_once(arguments: Any, keywords: Any) -> Any:
        # Numba would compile it again for each literal and each width of integer.
        widened = (types.int64 if isinstance(kind, types.Integer) else kind for kind in arguments)
        return specialise(tuple(widened), keywords)

    dispatcher.get_call_template = specialise_once
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """The same, for a function too small to be worth a call."""
    return compiled(function, inline=True)
