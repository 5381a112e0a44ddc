"""Pull one column after another into its bounds, while the bound on the cost only rises.

The iterations only propose: an outcome other than TROUBLE, and every entry of `costs`, comes from
`certificates`.
"""

import math

from coco_ros.runtime.kernel.convex.active_set import (
    CUT_OFF,
    IMPRECISE,
    INFEASIBLE,
    OUT_OF_TIME,
    SOLVED,
    TROUBLE,
)
from coco_ros.runtime.kernel.convex.levels import COLD, PIVOTED, Convex, bounds_cross
from coco_ros.runtime.kernel.plumbing.clock import now
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, farthest_outside
from coco_ros.runtime.kernel.rows import gap_at
from coco_ros.runtime.kernel.tableau.certificates import (
    certify_bound,
    certify_infeasible,
    find_multipliers,
)
from coco_ros.runtime.kernel.tableau.columns import take_case
from coco_ros.runtime.kernel.tableau.directions import (
    curvature_of,
    find_heading,
    pin,
    read_column,
    release,
    turn_free,
)
from coco_ros.runtime.kernel.tableau.start import (
    load_level,
    move_to,
    next_stop,
    refresh_values,
    restart,
    settle,
    take_side,
)
from coco_ros.runtime.kernel.tableau.state import FREE, HAS_CASE, Tableau
from coco_ros.runtime.program import NONE

# A smaller share of a column's norm than this is no pivot.
LEAST_PIVOT = 1e-9
# The share of the gap that a bound may fall short by.
_SHORTFALL = 0.2
_ATTEMPTS = 4


@compiled
def _first_to_leave(tableau: Tableau, level: int, column: int) -> tuple[int, float]:
    """The mover whose rate reaches its limit first as the column is pulled, and at what force.

    Of those that do so at nearly the same force, it is the largest pivot (Harris's test).
    """
    least_pivot, noise, latest = LEAST_PIVOT * tableau.norms[column], tableau.noise, math.inf
    pins, rates = tableau.pins[level], tableau.rates[level]
    for i in range(unsigned(tableau.mover_count)):
        j, share = tableau.movers[i], tableau.shares[i]
        up, down = tableau.most[j] - rates[j], rates[j] - tableau.least[j]
        room = max(up if share > 0.0 else down, 0.0)
        tableau.rooms[i] = room = (
            room if (pins[j] != FREE) & (abs(share) > least_pivot) else math.inf
        )
        latest = min(latest, (room + noise) / abs(share))
    leaving, pivot = NONE, 0.0
    if latest == math.inf:
        return leaving, latest
    latest *= 1.0 + 1e-12
    for i in range(unsigned(tableau.mover_count)):
        share = abs(tableau.shares[i])
        if (share > pivot) & (tableau.rooms[i] <= latest * share):
            leaving, pivot = signed(i), share
    return leaving, tableau.rooms[leaving] / pivot


@inlined
def _apply_force(convex: Convex, level: int, force: float, square: float) -> None:
    tableau = convex.tableau
    for i in range(tableau.mover_count):
        if tableau.pins[level, tableau.movers[i]] != FREE:
            tableau.rates[level, tableau.movers[i]] += force * tableau.shares[i]
    if square > 0.0:
        find_heading(tableau, level)
        add_scaled(convex.values[level], -force, tableau.heading, tableau.width)


@compiled
def _give_way(convex: Convex, level: int, mover: int, excess: float) -> bool:
    """Let a mover leave its stop. True if it is flat and can take away all the excess."""
    tableau = convex.tableau
    j, share = tableau.movers[mover], tableau.shares[mover]
    stop, column = next_stop(convex, level, j, share < 0.0), tableau.pins[level, j]
    curvature = curvature_of(tableau, level, j)
    if curvature > 0.0:
        tableau.rates[level, j] = 0.0
        release(tableau, level, j, curvature)
        return False
    mended = abs((stop - tableau.stops[level, j]) * share) * tableau.weights[column]
    if not 0.0 < mended < 0.999 * excess:
        return True
    move_to(convex, level, j, stop)
    return False


@compiled
def _pull(convex: Convex, level: int, column: int, cutoff: float) -> int:
    """Raise the force on a column until it is at its bound, or has earned to pass its kink."""
    tableau, values = convex.tableau, convex.values[level]
    lower, upper = convex.lower[level, column], convex.upper[level, column]
    if bounds_cross(convex.layout, column, lower, upper):
        return INFEASIBLE
    is_high = values[column] - tableau.highs[column] > tableau.lows[column] - values[column]
    sign, target = (1.0, tableau.highs[column]) if is_high else (-1.0, tableau.lows[column])
    most = tableau.jumps[column] if (target < upper if is_high else target > lower) else math.inf
    force = 0.0
    for _ in range(4 * tableau.size + 4):
        excess, square = sign * (values[column] - target), read_column(tableau, level, column, sign)
        leaving, blocked = _first_to_leave(tableau, level, column)
        enough = excess / square if square > 0.0 else math.inf
        step = min(blocked, enough, most - force)
        if not step < math.inf:
            return (
                INFEASIBLE if certify_infeasible(convex, level, column, sign, target) else IMPRECISE
            )
        passes = step == most - force
        _apply_force(convex, level, step, square)
        force += step
        tableau.estimate += step * (excess - 0.5 * step * square)
        if passes:
            take_side(convex, level, column, is_high)
            return SOLVED
        if tableau.estimate >= cutoff:
            tableau.estimate = certify_bound(convex, level, column, sign * force, target)[0]
            if tableau.estimate >= cutoff:
                convex.costs[level] = tableau.estimate
                return CUT_OFF
        if step == enough:
            j = turn_free(tableau, level, column, square)
        elif _give_way(convex, level, leaving, excess - step * square):
            j = signed(tableau.movers[leaving])
        else:
            continue
        pin(tableau, level, j, column, sign)
        tableau.rates[level, j] = (
            -(tableau.slopes[level, column] + sign * force) * tableau.norms[column]
        )
        move_to(convex, level, j, target)
        return SOLVED
    return TROUBLE


@compiled
def _iterate(convex: Convex, level: int, cutoff: float) -> int:
    tableau, values, columns = convex.tableau, convex.values[level], convex.layout.column_count
    for step in range(1, convex.step_limit):
        convex.steps += 1
        if step % 16 == 0 and now() > convex.deadline:
            return OUT_OF_TIME
        column = farthest_outside(
            values, tableau.lows, tableau.highs, tableau.tolerances, tableau.weights, columns
        )[0]
        if column == NONE:
            bound, cost = certify_bound(convex, level, 0, 0.0, 0.0)
            convex.costs[level], tableau.estimate = max(convex.costs[level], bound), bound
            if bound >= cutoff:
                return CUT_OFF
            return (
                SOLVED
                if abs(cost - bound) <= _SHORTFALL * gap_at(convex.layout, cost)
                else IMPRECISE
            )
        outcome = _pull(convex, level, column, cutoff)
        if outcome != SOLVED:
            return outcome
    return TROUBLE


@compiled
def solve_by_pivots(convex: Convex, level: int, cutoff: float) -> int:
    """Solve a level, or stop once its bound reaches `cutoff`."""
    tableau = convex.tableau
    if tableau.declines or (tableau.state != HAS_CASE and not take_case(convex)):
        tableau.declines = 1
        return TROUBLE
    if tableau.conflicts:
        return INFEASIBLE
    if tableau.tops[level] + tableau.size > len(tableau.rows):
        for other in range(len(convex.warm)):
            convex.warm[other] = COLD
            tableau.firsts[other] = tableau.tops[other] = tableau.places.shape[1]
    is_warm, tableau.reach = convex.warm[level] == PIVOTED, 1.0
    convex.warm[level] = PIVOTED
    for attempt in range(_ATTEMPTS):
        if is_warm and attempt == 0:
            tableau.estimate = convex.costs[level]
            load_level(convex, level)
        else:
            restarts = attempt == (2 if is_warm else 0)
            if restarts:
                restart(convex, level)
            else:
                refresh_values(convex, level)
            settle(convex, level, restarts and tableau.start_noise > 0.0)
            if cutoff < math.inf:
                tableau.estimate = find_multipliers(tableau, level, convex.values[level])[0]
        outcome = _iterate(convex, level, cutoff)
        if outcome != IMPRECISE:
            return outcome
    return TROUBLE
