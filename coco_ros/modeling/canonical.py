"""Rewrite CVXPY constraints and costs as affine expressions in cones."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.program import Kind


class Block(NamedTuple):
    """An affine expression whose entries, column by column, are rows of these kinds in turn."""

    expression: cp.Expression
    kinds: tuple[Kind, ...]


class Square(NamedTuple):
    """`stand_in` replaces the entrywise square of `residual` in the cost."""

    stand_in: cp.Variable
    residual: cp.Expression


def describe(place: str, statement: Any) -> str:
    text = " ".join(str(statement).split())
    return f"{place} ({text if len(text) <= 100 else text[:97] + '...'})"


def require_convex(statement: Any, place: str) -> None:
    if not statement.is_dcp():
        raise ProblemError(
            f"{describe(place, statement)} is not convex by CVXPY's rules (DCP); "
            "rewrite it, or split it into a Choice of convex alternatives"
        )
    if not statement.is_dcp(dpp=True):
        raise ProblemError(
            f"{describe(place, statement)} is not DPP: parameters must enter affinely; "
            "replace a product or function of parameters by a parameter of its own"
        )


def conic_block(constraint: Any, place: str) -> Block:
    """A constraint whose arguments are already affine."""
    if isinstance(constraint, (Equality, Zero)):
        return Block(constraint.expr, (Kind.EQUAL,))
    if isinstance(constraint, Inequality):
        return Block(constraint.expr, (Kind.LESS,))
    if isinstance(constraint, NonNeg):
        return Block(-constraint.expr, (Kind.LESS,))
    if isinstance(constraint, SOC):
        heads, tails = constraint.args
        tails = tails.T if constraint.axis == 1 else tails
        columns = [cp.reshape(part, (-1, heads.size), order="F") for part in (heads, tails)]
        return Block(cp.vstack(columns), (Kind.CONE,) + (Kind.TAIL,) * columns[1].shape[0])
    raise ProblemError(
        f"{place} needs a cone of type {type(constraint).__name__}; "
        "only linear, quadratic and second-order-cone problems are supported"
    )


def constraint_blocks(constraint: Any, place: str) -> list[Block]:
    """The constraint itself, then whatever defines the helper variables that CVXPY gave it."""
    if not isinstance(constraint, cp.Constraint):
        raise ProblemError(f"{describe(place, constraint)} is not a CVXPY constraint")
    require_convex(constraint, place)
    main, definitions = Dcp2Cone().canonicalize_tree(constraint, False)
    place = describe(place, constraint) if definitions else place
    return [conic_block(part, place) for part in (main, *definitions)]


class CostSplitter:
    """Splits a convex cost into an affine part and squares, so that it keeps its curvature."""

    def __init__(self) -> None:
        self.squares: list[Square] = []
        self.definitions: list[cp.Constraint] = []

    def split(self, cost: Any) -> Any:
        if not cost.args or not (cost.variables() or cost.parameters()):
            return cost
        if isinstance(cost, AffAtom):
            return cost.copy([self.split(argument) for argument in cost.args])
        inner, other = cost.args[0], cost.args[-1]
        is_number = not (other.variables() or other.parameters())
        if isinstance(cost, Power) and cost.p.value == 2:
            if isinstance(inner, Pnorm) and inner.p == 2:
                return self._sum_of_squares(inner)
            return self._square(inner)
        if isinstance(cost, cp.quad_over_lin) and is_number:
            return self._sum_of_squares(cost) / other
        if isinstance(cost, QuadForm) and is_number:
            matrix = other.value.toarray() if sp.issparse(other.value) else other.value
            curvatures, axes = np.linalg.eigh(np.atleast_2d(matrix))
            kept = np.abs(curvatures) >= 1e-14 * np.abs(curvatures).max()
            return curvatures[kept] @ self._square(axes.T[kept] @ cp.vec(inner, order="F"))
        return self._affine(cost)

    def _affine(self, expression: cp.Expression) -> cp.Expression:
        affine, definitions = Dcp2Cone().canonicalize_tree(expression, False)
        self.definitions += definitions
        return affine

    def _square(self, residual: cp.Expression) -> cp.Variable:
        stand_in = cp.Variable(residual.shape)
        self.squares.append(Square(stand_in, self._affine(residual)))
        return stand_in

    def _sum_of_squares(self, atom: Any) -> Any:
        return cp.sum(self._square(atom.args[0]), axis=atom.axis, keepdims=atom.keepdims)
