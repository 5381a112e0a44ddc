"""Multiply out the products that CVXPY cannot read, and list the values derived from parameters.

In `n @ (x - p)`, a *factor* variable stands in for `x - p` while the coefficients are read. Putting
its own coefficients back gives terms in n[i] * p[i], and each of those becomes a derived value.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression

from coco_ros.modeling.coefficients import CONSTANT, Coefficients, add_term, offsets
from coco_ros.modeling.rewriting.survey import Survey
from coco_ros.modeling.rewriting.trees import rebuild
from coco_ros.runtime.formulas import Formulas, Operation
from coco_ros.runtime.program import NONE


class Step(NamedTuple):
    """`leaf` stands for the operation on the operands; with no operation, for the only operand."""

    leaf: Any
    operation: Operation | None
    operands: list[cp.Expression]
    complaint: str


class Derivation:
    """Collects the stand-ins of one problem. Each refers only to those before it."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.steps: list[Step] = []
        self.complaint = ""  # for values that are derived from now on, if one is undefined

    def apply(self, operation: Operation, *operands: Any) -> cp.Parameter:
        """A parameter that holds the operation's result, entry by entry or for a whole matrix."""
        given = [cp.Expression.cast_to_const(operand) for operand in operands]
        shape = np.broadcast_shapes(*(operand.shape for operand in given))
        spread = [
            operand if operand.shape == shape else cp.multiply(np.ones(shape), operand)
            for operand in given
        ]
        affine = [self.separate(self.survey.cones_of(operand)[0]) for operand in spread]
        self.steps.append(Step(cp.Parameter(shape), operation, affine, self.complaint))
        return self.steps[-1].leaf

    def separate(self, affine: cp.Expression) -> cp.Expression:
        """The expression, with a stand-in for one side of each product that needs one."""
        return rebuild(affine, self._separate, self.survey.is_plain)

    def _separate(self, node: Any, _: Any) -> Any:
        side = self.survey.side_to_replace(node) if isinstance(node, MulExpression) else None
        if side is None:
            return node
        factor, weight = node.args[side], node.args[1 - side]
        self.steps.append(Step(cp.Variable(factor.shape), None, [factor], self.complaint))
        return node.copy([self.steps[-1].leaf, weight][:: 1 - 2 * side])

    def leaves(self, kind: type) -> list[Any]:
        return [step.leaf for step in self.steps if isinstance(step.leaf, kind)]

    def expressions(self, first_step: int = 0) -> list[cp.Expression]:
        return [operand for step in self.steps[first_step:] for operand in step.operands]


class Expander:
    """Rewrites coefficients that were read with a derivation's stand-ins as the last leaves."""

    def __init__(
        self,
        derivation: Derivation,
        variables: Sequence[cp.Variable],
        parameters: Sequence[cp.Parameter],
        operands: Iterator[Coefficients],
    ) -> None:
        """`operands` has the coefficients of `derivation.expressions()`."""
        self._factors: dict[int, Coefficients] = {}
        self._places: dict[int, int] = {}
        self._known: dict[Any, int] = {}
        self._listed: list[tuple[Operation, list[list[tuple[int, float]]], str]] = []
        starts = offsets(variables) | offsets(parameters)
        self._count = sum(leaf.size for leaf in parameters)
        self._count -= sum(leaf.size for leaf in derivation.leaves(cp.Parameter))
        for leaf, operation, parts, complaint in derivation.steps:
            read = [[self.expand(next(operands)) for _ in range(leaf.size)] for _ in parts]
            first = starts[leaf.id]
            if operation is None:
                self._factors |= dict(enumerate(read[0], first))
                continue
            # Coefficients come column by column, and parameters row by row.
            by_rows = np.arange(leaf.size).reshape(leaf.shape, order="F").ravel().tolist()
            if operation == Operation.ROOT:
                start = self._derive(operation, [read[0][entry] for entry in by_rows], complaint)
                places: Any = range(start, start + leaf.size)
            else:
                places = [self._derive(operation, [p[i] for p in read], complaint) for i in by_rows]
            self._places |= dict(enumerate(places, first))

    def expand(self, terms: Coefficients) -> Coefficients:
        if not (self._factors or self._places):
            return terms
        expanded: Coefficients = {}
        for (variable, parameter), value in terms.items():
            parameter = self._places.get(parameter, parameter)
            for (inner, other), share in self._factors.get(
                variable, {(variable, NONE): 1.0}
            ).items():
                add_term(expanded, (inner, self._product(parameter, other)), value * share)
        return {key: value for key, value in expanded.items() if value != 0}

    def _product(self, first: int, second: int) -> int:
        if first == NONE or second <= NONE:
            return second if first == NONE else first
        operands = [{(NONE, parameter): 1.0} for parameter in sorted((first, second))]
        return self._derive(
            Operation.PRODUCT, operands, "a product of parameters overflows; rescale them"
        )

    def _derive(self, operation: Operation, operands: list[Coefficients], complaint: str) -> int:
        sums = [
            sorted((max(source, CONSTANT[1]), factor) for (_, source), factor in operand.items())
            for operand in operands
        ]
        key = (operation, *map(tuple, sums))
        if key not in self._known:
            self._known[key] = self._count
            self._count += len(sums) if operation == Operation.ROOT else 1
            self._listed.append((operation, sums, complaint))
        return self._known[key]

    def formulas(self, first_description: int) -> tuple[Formulas, list[str]]:
        """The steps, and the descriptions to which their origins point."""
        complaints = {complaint: None for _, _, complaint in self._listed}
        origins = {
            complaint: place for place, complaint in enumerate(complaints, first_description)
        }
        sums = [terms for _, operands, _ in self._listed for terms in operands]
        columns = (
            [operation for operation, _, _ in self._listed],
            [origins[complaint] for _, _, complaint in self._listed],
            np.cumsum([0, *(len(operands) for _, operands, _ in self._listed)]),
            np.cumsum([0, *map(len, sums)]),
            [source for terms in sums for source, _ in terms],
        )
        factors = np.array([factor for terms in sums for _, factor in terms], dtype=np.float64)
        arrays = [*(np.array(column, dtype=np.int64) for column in columns), factors]
        return Formulas._make(arrays), list(complaints)
