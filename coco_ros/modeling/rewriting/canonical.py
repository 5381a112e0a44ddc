"""Rewrite CVXPY constraints and costs as affine expressions in cones."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC, Equality, FiniteSet, Inequality, NonNeg, NonPos, Zero

from coco_ros.modeling.rewriting.derivation import Derivation
from coco_ros.modeling.rewriting.functions import summed
from coco_ros.modeling.rewriting.rewrites import Rewriter, running_sums
from coco_ros.modeling.rewriting.survey import Survey
from coco_ros.modeling.rewriting.trees import dense, describe, is_opaque, rebuild
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.program import Kind

_POWERS = ("power", "Power", "PowerApprox")  # in one release of CVXPY or another
_CONE_NAMES = {
    "Exp": "an exponential",
    "RelEntr": "an exponential",
    "PSD": "a semidefinite",
    "Pow": "a power",
}


class Block(NamedTuple):
    """An affine expression whose entries, column by column, are rows of these kinds in turn."""

    expression: cp.Expression
    kinds: tuple[Kind, ...]


class Square(NamedTuple):
    """`stand_in` replaces the entrywise square of `residual` in the cost."""

    stand_in: cp.Variable
    residual: cp.Expression


def _conic_block(constraint: Any, place: str, statement: Any) -> Block:
    """A constraint whose arguments are already affine."""
    if isinstance(constraint, (Equality, Zero)):
        return Block(constraint.expr, (Kind.EQUAL,))
    if isinstance(constraint, (Inequality, NonPos)):
        return Block(constraint.expr, (Kind.LESS,))
    if isinstance(constraint, NonNeg):
        return Block(-constraint.expr, (Kind.LESS,))
    if isinstance(constraint, SOC):
        heads, tails = constraint.args
        tails = tails.T if constraint.axis == 1 else tails
        columns = [cp.reshape(part, (-1, heads.size), order="F") for part in (heads, tails)]
        return Block(cp.vstack(columns), (Kind.CONE,) + (Kind.TAIL,) * columns[1].shape[0])
    kind = type(constraint).__name__
    name = next((name for part, name in _CONE_NAMES.items() if part in kind), "another")
    raise ProblemError(
        f"{describe(place, statement)} needs {name} cone ({kind}); only linear, quadratic and "
        "second-order-cone problems are supported, so restate or approximate it with those"
    )


def _one_of(constraint: Any) -> list[cp.Constraint]:
    """A FiniteSet, with a boolean for each entry and value."""
    entries, values = (cp.vec(part, order="F") for part in constraint.args)
    picks = cp.Variable((entries.size, values.size), boolean=True)
    # From the first value, so that a far origin does not become the booleans' coefficients.
    return [entries == values[0] + picks @ (values - values[0]), cp.sum(picks, axis=1) == 1]


class Canonicaliser:
    """Turns the statements of one problem into blocks."""

    def __init__(self) -> None:
        self.survey = Survey()
        self.derivation = Derivation(self.survey)
        self.squares: list[Square] = []
        self.rewritten = False  # whether CVXPY's own rewriting did not do for some statement

    def constraint(self, constraint: Any, place: str) -> list[Block]:
        """The constraint itself, then whatever defines its helper variables."""
        if not isinstance(constraint, cp.Constraint):
            raise ProblemError(f"{describe(place, constraint)} is not a CVXPY constraint")
        main, definitions = self._rewrite(constraint, place)
        return self._blocks(self._conic([main, *definitions]), place, constraint)

    def objective(self, objective: Any, place: str) -> list[Block]:
        """The linear cost to minimise, what defines its helpers, and the squares."""
        stated, definitions = self._rewrite(objective, place)
        splitter = CostSplitter(self.survey)
        cost = splitter.split(-stated.expr if isinstance(objective, cp.Maximize) else stated.expr)
        self.squares = splitter.squares
        cones = self._conic(definitions) + self._flattened(splitter.definitions)
        separate = self.derivation.separate
        return [
            Block(separate(cost), (Kind.COST,)),
            *self._blocks(cones, place, objective),
            *(Block(separate(square.residual), (Kind.SQUARE,)) for square in self.squares),
        ]

    def affine(self, expression: Any, place: str, kind: Kind) -> Block:
        """An expression that is shown or checked, and so can have no helper. Row by row."""
        rewriter = Rewriter(expression, place, self.derivation)
        summed_up = rebuild(rewriter.result, running_sums, self.survey.is_plain)
        affine, definitions = self.survey.cones_of(summed_up)
        if definitions or rewriter.definitions:
            raise ProblemError(
                f"{describe(place, expression)} is not affine; show its parts instead"
            )
        return Block(self.derivation.separate(affine).T, (kind,))

    def _rewrite(self, statement: Any, place: str) -> tuple[Any, list[cp.Constraint]]:
        if not (self.survey.facts(statement).is_linear or statement.is_dcp()):
            raise ProblemError(
                f"{describe(place, statement)} is not convex by CVXPY's rules (DCP); "
                "rewrite it, or split it into a Choice of convex alternatives"
            )
        rewriter = Rewriter(statement, place, self.derivation)
        self.rewritten |= rewriter.result is not statement
        return rewriter.result, rewriter.definitions

    def _conic(self, constraints: list[cp.Constraint]) -> list[cp.Constraint]:
        conic = []
        for constraint in constraints:
            main, definitions = self.survey.cones_of(constraint)
            conic += [main, *definitions]
        return self._flattened(conic)

    @staticmethod
    def _flattened(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
        return [
            part for c in constraints for part in (_one_of(c) if isinstance(c, FiniteSet) else [c])
        ]

    def _blocks(self, constraints: list[cp.Constraint], place: str, statement: Any) -> list[Block]:
        blocks = (_conic_block(constraint, place, statement) for constraint in constraints)
        return [Block(self.derivation.separate(expression), kinds) for expression, kinds in blocks]


class CostSplitter:
    """Splits a convex cost into an affine part and squares, so that it keeps its curvature.

    By CVXPY's rules, the affine operations above a square can only give it a weight that is not
    negative, and the cost rises with whatever convex function is squared.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self.squares: list[Square] = []
        self.definitions: list[cp.Constraint] = []

    def split(self, cost: Any) -> Any:
        facts = self._survey.facts(cost)
        if not cost.args or facts.is_plain or not (facts.variables or facts.parameters):
            return cost
        if is_opaque(cost) or not isinstance(cost, Atom):
            return self._affine(cost)
        if isinstance(cost, cp.cumsum):
            # CVXPY's helper for this would carry the squares' stand-ins into a constraint.
            return self._affine(cost) if cost.is_affine() else self.split(running_sums(cost))
        if isinstance(cost, AffAtom):
            return cost.copy([self.split(argument) for argument in cost.args])
        inner, other = cost.args[0], cost.args[-1]
        is_number = not (other.variables() or other.parameters())
        if type(cost).__name__ in _POWERS and cost.p.value == 2:
            if isinstance(inner, Pnorm) and inner.p == 2:
                return self._sum_of_squares(inner)
            return self._square(inner)
        if isinstance(cost, cp.quad_over_lin) and is_number:
            return self._sum_of_squares(cost) / other
        if isinstance(cost, QuadForm) and is_number:
            curvatures, axes = np.linalg.eigh(dense(other))
            return curvatures @ self._square(axes.T @ cp.vec(inner, order="F"))
        return self._affine(cost)

    def _affine(self, expression: cp.Expression) -> cp.Expression:
        affine, definitions = self._survey.cones_of(expression)
        self.definitions += definitions
        return affine

    def _square(self, residual: cp.Expression) -> cp.Variable:
        stand_in = cp.Variable(residual.shape)
        self.squares.append(Square(stand_in, self._affine(residual)))
        return stand_in

    def _sum_of_squares(self, atom: Any) -> Any:
        return summed(atom, self._square(atom.args[0]))
