"""The parts of a problem statement that CVXPY lacks."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp


class Choice:
    """At least one of the alternatives holds. Each is a constraint or a list of constraints.

    Choices with the same `group` get one strategy between them. All groups must have the same
    shape, and they share one classifier.
    """

    def __init__(
        self, *alternatives: cp.Constraint | Sequence[cp.Constraint], group: int = 0
    ) -> None:
        self.alternatives = [
            list(alternative) if isinstance(alternative, Sequence) else [alternative]
            for alternative in alternatives
        ]
        self.group = group


@dataclass(frozen=True, eq=False)
class Indices:
    """An output that lists where a boolean vector is true."""

    expression: cp.Expression


OutputStatement = cp.Expression | Sequence[cp.Expression] | Indices


@dataclass(frozen=True, eq=False)
class Features:
    """What the classifier sees: expressions that are affine in the parameters.

    Asked about a group, the classifier sees `shared`, that group's row of `each_group`, and the
    rows of the `neighbours` nearest other groups. A group is near when the positive part of its
    row is short. Every feature is clipped to plus or minus `clip`.
    """

    shared: cp.Expression | None = None
    each_group: cp.Expression | None = None
    neighbours: int = 0
    clip: float | None = None
