"""The ways in which the controller's functions are compiled.

Only the two kinds of entry can be called from Python. Only an `entry` and an `allocating` function
can make arrays.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined

__all__ = ["Unnamed", "allocating", "compiled", "entry", "inlined", "light_entry"]

#: A named tuple's `[:]`. Numba takes as long to recognise a named one as to check a whole plan.
Unnamed = tuple[Any, ...]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def entry(function: _Function, allocates: bool = True) -> _Function:
    """Cached on disk. Numba does not notice a change in what it calls from another file."""
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates}
    return cast(_Function, njit(function, cache=True, **options))


def light_entry(function: _Function) -> _Function:
    """Borrows its arrays, which saves an allocation for each. What it calls must return none."""
    return entry(function, allocates=False)


def allocating(function: _Function) -> _Function:
    """Linked into its callers, as a `compiled` function is."""
    return compiled(function, allocates=True)
