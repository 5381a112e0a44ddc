"""Walk CVXPY's expression trees."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

# By name, as older releases of CVXPY lack these atoms.
LOGIC = ("And", "Or", "Xor", "Not")
# A constant this large may be a big-M that rounds away the limit beside it.
HUGE = 1e6


def rebuild(
    node: Any, change: Callable[[Any, Any], Any], skip: Callable[[Any], bool] = lambda _: False
) -> Any:
    """Apply change(node, the node as stated) from the leaves up, copying only what changes.

    A node that `skip` accepts stays as it is, with all that is below it.
    """
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if skip(node):
            return node
        if id(node) not in done:
            arguments = [] if is_opaque(node) else [visit(argument) for argument in node.args]
            same = all(new is old for new, old in zip(arguments, node.args, strict=False))
            done[id(node)] = change(node if same else node.copy(arguments), node)
        return done[id(node)]

    return visit(node)


def is_opaque(node: Any) -> bool:
    """Whether it cannot be copied with other arguments: CVXPY would refuse them or miss some."""
    holds_problem = any(isinstance(argument, cp.Problem) for argument in node.args)
    return holds_problem or isinstance(node, cp.perspective) or type(node).__name__ in LOGIC


@contextmanager
def borrowing(leaves: list[Any]) -> Iterator[None]:
    """Clear the values of the user's variables or parameters, and give them back afterwards."""
    values = [leaf.value for leaf in leaves]
    try:
        for leaf in leaves:
            leaf.save_value(None)
        yield
    finally:
        for leaf, value in zip(leaves, values, strict=True):
            leaf.save_value(value)


def cones_of(statement: Any) -> tuple[Any, list[cp.Constraint]]:
    """CVXPY's own rewriting: the statement over affine terms, and what defines its helpers."""
    # It would start its helpers from the variables' values, and fails at that for some atoms.
    plain = (variable for variable in statement.variables() if not variable.attributes["sparsity"])
    with borrowing([variable for variable in plain if variable.value is not None]):
        affine, definitions = Dcp2Cone().canonicalize_tree(statement, False)
    return affine, list(definitions)


def dense(constant: Any) -> Any:
    value = constant.value
    return np.atleast_2d(value.toarray() if sp.issparse(value) else value).astype(float)


def largest(constant: Any) -> float:
    value = constant.value
    return float(
        np.abs(value.data if sp.issparse(value) else np.asarray(value, float)).max(initial=0)
    )


def describe(place: str, statement: Any) -> str:
    text = " ".join(str(statement).split())
    return f"{place} ({text if len(text) <= 100 else text[:97] + '...'})"
