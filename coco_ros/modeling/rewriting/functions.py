"""CVXPY's functions of parameters alone, in the operations that the runtime can evaluate."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.runtime.formulas import Operation as Op

Apply = Callable[..., cp.Expression]


def _reduced(apply: Apply, operation: Op, atom: Any, entries: Any) -> Any:
    """The operation over the atom's axis."""
    places = np.arange(entries.size).reshape(entries.shape)
    axes = tuple(range(entries.ndim)) if atom.axis is None else tuple(np.atleast_1d(atom.axis))
    slices = np.moveaxis(places, axes, range(len(axes))).reshape(-1, atom.size)
    flat = cp.vec(entries, order="C")
    return cp.reshape(apply(operation, *(flat[part] for part in slices)), atom.shape, order="C")


def summed(atom: Any, entries: Any) -> Any:
    """The entries' sum over the atom's axis, if this release of CVXPY gives it one."""
    axis, keepdims = getattr(atom, "axis", None), getattr(atom, "keepdims", False)
    return cp.sum(entries, axis=axis, keepdims=keepdims)


def _size(apply: Apply, value: Any) -> Any:
    return apply(Op.MAXIMUM, value, -value)


def _norm(apply: Apply, atom: Any, value: Any) -> Any:
    entries = apply(Op.POWER, _size(apply, value) if atom.p > 1 else value, float(atom.p))
    return apply(Op.POWER, summed(atom, entries), 1 / float(atom.p))


def _huber(apply: Apply, atom: Any, value: Any) -> Any:
    beyond = apply(Op.MAXIMUM, _size(apply, value) - atom.M, 0)
    return apply(Op.POWER, value, 2) - apply(Op.POWER, beyond, 2)


def _softplus(apply: Apply, value: Any) -> Any:
    return apply(Op.MAXIMUM, value, 0) + apply(Op.LOG, 1 + apply(Op.EXP, -_size(apply, value)))


# By the atom's class name, in lower case. Each takes `apply`, the atom and its arguments.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "mulexpression": lambda f, atom, a, b: f(Op.PRODUCT, atom),
    "divexpression": lambda f, atom, a, b: f(Op.QUOTIENT, a, b),
    "power": lambda f, atom, a: a if _is_one(atom.p) else f(Op.POWER, a, atom.p),
    "abs": lambda f, atom, a: _size(f, a),
    "maximum": lambda f, atom, *parts: f(Op.MAXIMUM, *parts),
    "minimum": lambda f, atom, *parts: -f(Op.MAXIMUM, *(-part for part in parts)),
    "max": lambda f, atom, a: _reduced(f, Op.MAXIMUM, atom, a),
    "min": lambda f, atom, a: -_reduced(f, Op.MAXIMUM, atom, -a),
    "prod": lambda f, atom, a: _reduced(f, Op.PRODUCT, atom, a),
    "norm_inf": lambda f, atom, a: _reduced(f, Op.MAXIMUM, atom, _size(f, a)),
    "norm1": lambda f, atom, a: summed(atom, _size(f, a)),
    "pnorm": _norm,
    "quad_over_lin": lambda f, atom, a, b: f(Op.QUOTIENT, summed(atom, f(Op.POWER, a, 2)), b),
    "huber": _huber,
    "exp": lambda f, atom, a: f(Op.EXP, a),
    "log": lambda f, atom, a: f(Op.LOG, a),
    "log1p": lambda f, atom, a: f(Op.LOG, 1 + a),
    "logistic": lambda f, atom, a: _softplus(f, a),
    "sin": lambda f, atom, a: f(Op.SIN, a),
    "cos": lambda f, atom, a: f(Op.COS, a),
    "tan": lambda f, atom, a: f(Op.QUOTIENT, f(Op.SIN, a), f(Op.COS, a)),
    "floor": lambda f, atom, a: f(Op.FLOOR, a),
    "ceil": lambda f, atom, a: -f(Op.FLOOR, -a),
}


def _is_one(exponent: Any) -> bool:
    return not exponent.parameters() and exponent.value == 1


def derive(atom: Any, apply: Apply) -> cp.Expression | None:
    """The atom's value, affine in the parameters that `apply` makes; None if it has no formula."""
    for kind in type(atom).__mro__:
        if kind.__name__.lower() in _FUNCTIONS:
            value = _FUNCTIONS[kind.__name__.lower()](apply, atom, *atom.args)
            return value if value.shape == atom.shape else cp.reshape(value, atom.shape, order="F")
    return None
