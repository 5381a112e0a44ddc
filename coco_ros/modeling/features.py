"""What the classifier sees, described as data so that the model file is self-contained."""

from dataclasses import dataclass

import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Features:
    """Expressions that are affine in the parameters.

    Asked about a group, the classifier sees `shared`, that group's row of `each_group`, and the
    rows of the `neighbours` nearest other groups. A group is near when the positive part of its
    row is short. Every feature is clipped to plus or minus `clip`.
    """

    shared: cp.Expression | None = None
    each_group: cp.Expression | None = None
    neighbours: int = 0
    clip: float | None = None
