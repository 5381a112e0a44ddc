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
