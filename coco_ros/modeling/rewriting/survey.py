"""What each node of an expression holds, found once. CVXPY walks the whole tree for each answer."""

from typing import Any, NamedTuple

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.constraints import Equality, Inequality

from coco_ros.modeling.rewriting.trees import HUGE, cones_of, largest

# These match by exact type, since a subclass may mean anything.
# Each entry of such an atom is an entry of an argument.
MOVES = {index, special_index, Promote, Hstack, Vstack, cp.reshape, cp.transpose}
if hasattr(cp, "broadcast_to"):  # older releases lack it
    MOVES.add(cp.broadcast_to)
_PRODUCTS = {MulExpression, cp.multiply}
_LINEAR = MOVES | _PRODUCTS | {AddExpression, NegExpression, Sum, DivExpression}
_LEAVES = {cp.Variable, cp.Parameter, cp.Constant}


class Facts(NamedTuple):
    """The leaves are by their id, in CVXPY's order. Nodes share them, so they must not change."""

    variables: dict[int, cp.Variable]
    parameters: dict[int, cp.Parameter]
    # Real, affine in the variables, and made only of the atoms above.
    is_linear: bool
    # How many of a linear expression's products need a stand-in.
    stand_ins: int = 0

    @property
    def is_plain(self) -> bool:
        """Whether its coefficients can be read as it stands: no rewrite would change it."""
        return self.is_linear and not self.stand_ins


class Survey:
    """Remembers the facts of the nodes of one problem."""

    def __init__(self) -> None:
        self._facts: dict[int, Facts] = {}
        self._nodes: list[Any] = []  # alive, so that no other object takes their ids

    def facts(self, node: Any) -> Facts:
        """Of an expression, a constraint or an objective."""
        facts = self._facts.get(id(node))
        if facts is None:
            facts = self._facts[id(node)] = self._find(node)
            self._nodes.append(node)
        return facts

    def is_plain(self, node: Any) -> bool:
        return self.facts(node).is_plain

    def cones_of(self, statement: Any) -> tuple[Any, list[cp.Constraint]]:
        """CVXPY's rewriting, unless that would only copy the statement."""
        facts = self.facts(statement)
        # Its copy may merge equal products or part shared ones, which would change the stand-ins.
        return (statement, []) if facts.is_linear and facts.stand_ins < 2 else cones_of(statement)

    def side_to_replace(self, product: Any) -> int | None:
        """The argument of a product that needs a stand-in while coefficients are read, if any."""
        side = 0 if self.facts(product.args[0]).variables else 1
        factor, weight = product.args[side], product.args[1 - side]
        inside, outside = self.facts(factor), self.facts(weight)
        if outside.parameters:
            return side if inside.parameters else None
        switched = factor.args and any(v.attributes["boolean"] for v in inside.variables.values())
        return side if switched and not outside.variables and largest(weight) > HUGE else None

    def _find(self, node: Any) -> Facts:
        kind = type(node)
        if kind is Inequality or kind is Equality:
            return self.facts(node.expr)
        if kind not in _LINEAR:
            variables = {leaf.id: leaf for leaf in node.variables()}
            parameters = {leaf.id: leaf for leaf in node.parameters()}
            # A variable holds the parameters of its bounds.
            is_simple = kind in _LEAVES and not (variables and parameters)
            return Facts(variables, parameters, is_simple and not node.is_complex())
        parts = [self.facts(argument) for argument in node.args]
        if len(parts) == 1:
            return parts[0]
        variables, parameters, is_linear, stand_ins = {}, {}, True, 0
        for part in parts:
            variables |= part.variables
            parameters |= part.parameters
            is_linear &= part.is_linear
            stand_ins += part.stand_ins
        if kind is DivExpression:
            is_linear &= not (parts[1].variables or parts[1].parameters)
        elif kind in _PRODUCTS and is_linear:
            is_linear = not (parts[0].variables and parts[1].variables)
            stand_ins += self.side_to_replace(node) is not None
        return Facts(variables, parameters, is_linear, stand_ins)
