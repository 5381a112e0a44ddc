"""Restate what CVXPY's own rewriting would get wrong, refuse, or tie to one value of a parameter.

Each rewrite is an identity, under the condition that its comment gives.
"""

from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.quad_form import QuadForm

from coco_ros.modeling.rewriting import functions
from coco_ros.modeling.rewriting.derivation import Derivation
from coco_ros.modeling.rewriting.trees import LOGIC, dense, describe, is_opaque, largest, rebuild
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.formulas import Operation, matrix_root

# Past this ratio of its eigenvalues, a matrix's small ones would be taken for rounding.
_WELL_SCALED = 1e-7
# Past this, a constant may be a big-M, and the search must see what it multiplies as a boolean.
_BIG_M = 1e3


def _picked(expression: Any, places: Any) -> Any:
    """expression.ravel()[places], with zero where a place is negative."""
    entries = np.flatnonzero(places >= 0)
    shape = (places.size, expression.size)
    picks = sp.csc_array((np.ones(len(entries)), (entries, places.ravel()[entries])), shape=shape)
    return cp.reshape(picks @ cp.vec(expression, order="C"), places.shape, order="C")


def without_bounds(node: Any) -> Any:
    """A variable without the parameters in its bounds, which become constraints of their own."""
    if isinstance(node, cp.Variable) and node.parameters():
        return cp.Variable(node.shape, var_id=node.id, boolean=node.attributes["boolean"])
    return node


def running_sums(node: Any, _: Any = None) -> Any:
    """`cumsum` as a product with a matrix, where a helper variable is of no use."""
    if not isinstance(node, cp.cumsum):
        return node
    (inner,) = node.args
    places = np.arange(inner.size).reshape(node.shape or (1,))
    lines = np.moveaxis(places, node.axis or 0, 0).reshape(places.shape[node.axis or 0], -1)
    later, earlier = (lines[part].ravel() for part in np.tril_indices(len(lines)))
    sums = sp.csc_array((np.ones(len(later)), (later, earlier)), shape=(inner.size,) * 2)
    return cp.reshape(sums @ cp.vec(inner, order="C"), node.shape, order="C")


class Rewriter:
    """Rewrites one statement. Afterwards, each part without a variable is affine in parameters."""

    def __init__(self, statement: Any, place: str, derivation: Derivation) -> None:
        self.definitions: list[cp.Constraint] = []
        self._statement, self._place, self._derivation = statement, place, derivation
        self.result = rebuild(statement, self._rewrite, derivation.survey.is_plain)

    def _refusal(self, fault: str) -> ProblemError:
        return ProblemError(f"{describe(self._place, self._statement)} {fault}")

    def _rewrite(self, node: Any, stated: Any) -> Any:
        if not isinstance(node, cp.Expression):
            return node
        if not node.args:
            return self._leaf(node)
        name = type(node).__name__
        if name in LOGIC:
            return self._logic(name, [rebuild(part, self._rewrite) for part in node.args])
        if is_opaque(node):
            if isinstance(node, cp.perspective) and node.f.parameters():
                raise self._refusal("has a parameter inside a perspective; use a constant there")
            return node
        if name in ("real", "conj", "imag"):  # nothing here is complex
            return cp.Constant(np.zeros(node.shape)) if name == "imag" else node.args[0]
        if isinstance(node, QuadForm):
            return self._quadratic_form(node, 1 if stated.is_convex() else -1)
        if not node.parameters():
            return node
        if name in ("kron", "conv", "convolve"):
            product = self._rewrite(self._as_product(name, *node.args), stated)
            return cp.reshape(product, node.shape, order="F")
        if not node.variables():
            return self._of_parameters(node)
        divisor = node.args[-1]
        if (
            isinstance(node, (DivExpression, cp.quad_over_lin))
            and divisor.parameters()
            and not divisor.variables()
        ):
            # Exact wherever the quotient is defined; a solve refuses the other parameters.
            if isinstance(node, DivExpression):
                return cp.multiply(self._apply(Operation.QUOTIENT, 1, divisor), node.args[0])
            squares = node.copy([node.args[0], cp.Constant(1.0)])
            return cp.multiply(self._apply(Operation.POWER, divisor, -1), squares)
        return node

    def _leaf(self, leaf: Any) -> Any:
        if leaf.is_complex():
            raise self._refusal("is complex; state its real and imaginary parts separately")
        return without_bounds(leaf)

    def _apply(self, operation: Operation, *operands: Any) -> Any:
        names = [leaf.name() for leaf in self._statement.parameters()]
        self._derivation.complaint = (
            f"{describe(self._place, self._statement)} is undefined at these parameters; check "
            f"{', '.join(map(repr, names))} for a division by zero, a negative root or power, or a "
            "matrix that is not semidefinite"
        )
        return self._derivation.apply(operation, *operands)

    def _of_parameters(self, node: Any) -> Any:
        varying = [bool(argument.parameters()) for argument in node.args]
        is_product = isinstance(node, MulExpression) and all(varying)
        if (
            isinstance(node, AffAtom)
            and not is_product
            and not (isinstance(node, DivExpression) and varying[1])
        ):
            return running_sums(node)
        value = functions.derive(node, self._apply)
        if value is not None:
            return value
        # As cones it is exact too, if CVXPY's rules allow it there as a function of variables.
        if not self._statement.is_dcp(dpp=True):
            raise self._refusal(
                f"applies {type(node).__name__} to parameters, which a solve cannot evaluate; "
                "compute it yourself, and pass it as a parameter of its own"
            )
        return node

    def _logic(self, name: str, arguments: list[Any]) -> Any:
        """Exact where the arguments are 0 or 1."""
        if name == "Not":
            return 1 - arguments[0]
        if name == "Xor":
            return reduce(lambda a, b: a + b - 2 * self._all([a, b]), arguments)
        return self._all(arguments) if name == "And" else 1 - self._all([1 - a for a in arguments])

    def _all(self, arguments: list[Any]) -> cp.Variable:
        switches = any(largest(constant) > _BIG_M for constant in self._statement.constants())
        shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
        both = cp.Variable(shape, boolean=switches)
        self.definitions += [both <= argument for argument in arguments]
        self.definitions += [both >= 0, both >= sum(arguments) - (len(arguments) - 1)]
        return both

    def _quadratic_form(self, node: Any, sign: int) -> Any:
        """x @ Q @ x = |R @ x|² where Q = R.T @ R, which a solve checks of a parameter."""
        vector, matrix = node.args
        if matrix.parameters():
            root = self._apply(Operation.ROOT, sign * matrix)
        else:
            values = sign * dense(matrix)
            curvatures = np.linalg.eigvalsh(values)
            if curvatures[0] > _WELL_SCALED * curvatures[-1]:
                return node
            root = matrix_root(values)
            if np.isnan(root).any():
                raise self._refusal("has a matrix that is not semidefinite; correct it")
            root = root[root.any(axis=1)]
            if not len(root):
                return cp.Constant(np.zeros(node.shape))
        return cp.reshape(
            sign * cp.sum_squares(root @ cp.vec(vector, order="F")), node.shape, order="F"
        )

    @staticmethod
    def _as_product(name: str, first: Any, second: Any) -> Any:
        if name == "kron":
            places = [np.arange(part.size).reshape(part.shape) for part in (first, second)]
            ones = [np.ones(part.shape, dtype=int) for part in (first, second)]
            left, right = np.kron(places[0], ones[1]), np.kron(ones[0], places[1])
            return cp.multiply(_picked(first, left), _picked(second, right))
        lags = np.arange(first.size + second.size - 1)[:, None] - np.arange(second.size)
        return _picked(first, np.where(lags < first.size, lags, -1)) @ cp.vec(second, order="F")
