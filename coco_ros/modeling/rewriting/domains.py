"""What the attributes of variables and parameters say, as constraints."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import ProblemError


def has_attributes(variable: cp.Variable) -> bool:
    return any(value is not False and value is not None for value in variable.attributes.values())


def marked(variable: cp.Variable, attribute: str) -> NDArray[np.bool_]:
    """The entries that are "boolean" or "integer"."""
    given = variable.attributes[attribute]
    marks = np.full(variable.shape or (1,), given is True)
    if not isinstance(given, bool) and given is not None and len(given):
        marks[tuple(np.asarray(axis) for axis in given)] = True
    return marks.reshape(variable.shape)


def variable_limits(variable: Any) -> list[cp.Constraint]:
    """All but wholeness. Raises ProblemError for an attribute that needs another cone."""
    for attribute in ("PSD", "NSD"):
        if variable.attributes[attribute]:
            raise ProblemError(
                f"variable {variable.name()} is {attribute}, which needs a semidefinite cone; only "
                "linear, quadratic and second-order-cone problems are supported"
            )
    limits, booleans = list(variable.domain), marked(variable, "boolean")
    if booleans.any():
        entries = variable if booleans.all() else variable[booleans]
        limits += [entries >= 0, entries <= 1]
    zeros = np.zeros(variable.shape, dtype=bool)
    if variable.attributes["diag"]:
        zeros = ~np.eye(variable.shape[0], dtype=bool)
    elif getattr(variable, "sparse_idx", None) is not None:
        zeros[...] = True
        zeros[tuple(variable.sparse_idx)] = False
    if zeros.any():
        limits.append(variable[zeros] == 0)
    if variable.attributes["symmetric"] and variable.size > 1:
        *stack, first, second = np.nonzero(np.triu(np.ones(variable.shape), 1))
        limits.append(variable[(*stack, first, second)] == variable[(*stack, second, first)])
    return limits
