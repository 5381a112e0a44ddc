"""What the first step of mending a column would add to the cost, as a guide to branching."""

import math

from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.plumbing.compilation import compiled, unsigned
from coco_ros.runtime.kernel.tableau.certificates import certify_infeasible, rate_limits
from coco_ros.runtime.kernel.tableau.directions import read_column
from coco_ros.runtime.kernel.tableau.solver import LEAST_PIVOT
from coco_ros.runtime.kernel.tableau.state import FREE


@compiled
def prepare_rises(convex: Convex, level: int) -> None:
    """Find how readily each direction gives way: the inverse of its rate's room either way."""
    tableau = convex.tableau
    for j in range(tableau.size):
        tableau.yields[0, j] = tableau.yields[1, j] = 0.0
        tableau.yields[2, j] = tableau.pins[level, j] == FREE
        if tableau.pins[level, j] != FREE:
            least, most = rate_limits(convex, level, j)
            tableau.yields[0, j] = 1.0 / max(most - tableau.rates[level, j], 1e-100)
            tableau.yields[1, j] = -1.0 / max(tableau.rates[level, j] - least, 1e-100)


@compiled
def first_rise(convex: Convex, level: int, column: int, violation: float) -> float:
    """The violation is positive above an upper bound."""
    tableau, sign = convex.tableau, math.copysign(1.0, violation)
    places, yields = tableau.places[level], tableau.yields
    least_pivot, readiest, square = LEAST_PIVOT * tableau.norms[column], 0.0, 0.0
    for j in range(unsigned(tableau.size)):
        share = sign * tableau.rows[places[j], unsigned(column)]
        share = share if abs(share) > least_pivot else 0.0
        readiest = max(readiest, max(share * yields[0, j], share * yields[1, j]))
        square += share * share * yields[2, j]
    force = min(1.0 / abs(readiest), abs(violation) / square)
    return force * (abs(violation) - 0.5 * force * square) if force < math.inf else force


@compiled
def is_out_of_reach(convex: Convex, level: int, column: int, violation: float) -> bool:
    """Whether a certificate says that the level's bounds leave no way to mend the violation."""
    sign = math.copysign(1.0, violation)
    read_column(convex.tableau, level, column, sign)
    return certify_infeasible(convex, level, column, sign, convex.values[level, column] - violation)
