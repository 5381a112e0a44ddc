"""Bring any tableau to where its point is the best one for the pinned columns' bounds alone.

The dual method starts there. A cold solve takes the directions that a typical case ended with.
"""

import math

from coco_ros.runtime.kernel.convex.certificates import CANCELLED
from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, copy, dot, fill
from coco_ros.runtime.kernel.tableau.certificates import (
    bounds_of,
    find_multipliers,
    find_residual,
    rate_limits,
)
from coco_ros.runtime.kernel.tableau.columns import coordinate
from coco_ros.runtime.kernel.tableau.directions import curvature_of, release
from coco_ros.runtime.kernel.tableau.state import FREE, inherit_rows

# A flat direction with no bound in sight stops after this many units, and then ever farther.
_REACH = 100.0


@inlined
def take_side(convex: Convex, level: int, column: int, is_above: bool) -> None:
    """Count a column as on one side of its kink, if it has one, and keep it there."""
    tableau = convex.tableau
    if tableau.kinks[column] < math.inf:
        lower, upper = bounds_of(convex, level, column)
        kink = min(max(tableau.kinks[column], lower), upper)
        tableau.slopes[level, column] = tableau.jumps[column] if is_above else 0.0
        tableau.lows[column], tableau.highs[column] = (kink, upper) if is_above else (lower, kink)


@compiled
def load_level(convex: Convex, level: int) -> None:
    tableau, columns = convex.tableau, convex.layout.column_count
    copy(tableau.lows, convex.lower[level], columns)
    copy(tableau.highs, convex.upper[level], columns)
    for i in range(len(tableau.hinged)):
        take_side(convex, level, tableau.hinged[i], tableau.slopes[level, tableau.hinged[i]] > 0.0)
    for j in range(tableau.size):
        if tableau.pins[level, j] != FREE:
            tableau.least[j], tableau.most[j] = rate_limits(convex, level, j)


@compiled
def next_stop(convex: Convex, level: int, j: int, goes_up: bool) -> float:
    """Put a pinned column on the side that it leaves to, and return where that side ends."""
    tableau = convex.tableau
    column, stop = tableau.pins[level, j], tableau.stops[level, j]
    kink = tableau.kinks[column]
    take_side(convex, level, column, stop >= kink if goes_up else stop > kink)
    lower, upper = bounds_of(convex, level, column)
    if goes_up:
        return min(kink, upper) if stop < kink else upper
    return max(kink, lower) if stop > kink else lower


@compiled
def move_to(convex: Convex, level: int, j: int, stop: float) -> None:
    """Move a pinned direction's column. Only a flat direction leaves the rates as they are."""
    tableau, values = convex.tableau, convex.values[level]
    column = unsigned(tableau.pins[level, j])
    if stop != values[column]:
        step = (stop - values[column]) * tableau.weights[column]
        add_scaled(values, step, tableau.rows[tableau.places[level, j]], tableau.width)
    values[column] = tableau.stops[level, j] = stop
    take_side(convex, level, column, stop > tableau.kinks[column])
    tableau.least[j], tableau.most[j] = rate_limits(convex, level, j)


@compiled
def _mend_rates(convex: Convex, level: int) -> None:
    """Put what the multipliers leave of the gradient into the rates, or step it away."""
    tableau, values = convex.tableau, convex.values[level]
    tableau.noise = 1e-3 * CANCELLED * find_multipliers(tableau, level, values)[1]
    find_residual(tableau)
    gradient = tableau.scratch
    fill(gradient, 0.0, tableau.width)
    for j in range(tableau.size):
        gradient[tableau.owns[j]] = tableau.residual[j] / tableau.normals[tableau.owns[j], j]
    for j in range(tableau.size):
        rate = dot(tableau.rows[tableau.places[level, j]], gradient, tableau.width)
        if tableau.pins[level, j] == FREE:
            add_scaled(values, -rate, tableau.rows[tableau.places[level, j]], tableau.width)
        else:
            tableau.rates[level, j] += rate


@inlined
def _let_go(convex: Convex, level: int, j: int, goes_up: bool) -> None:
    """Follow a pinned direction downhill, to its minimum or its next stop."""
    tableau = convex.tableau
    stop, column = next_stop(convex, level, j, goes_up), tableau.pins[level, j]
    curvature = curvature_of(tableau, level, j)
    if curvature > 0.0:
        tableau.rates[level, j] += tableau.slopes[level, column] * tableau.norms[column]
        rate = release(tableau, level, j, curvature)
        add_scaled(
            convex.values[level], -rate, tableau.rows[tableau.places[level, j]], tableau.width
        )
        return
    reach = tableau.reach * tableau.norms[column]
    near = min(max(stop, tableau.stops[level, j] - reach), tableau.stops[level, j] + reach)
    move_to(convex, level, j, near)
    if near != stop:
        # As if there were a bound. No certificate believes it.
        tableau.least[j] = -math.inf if goes_up else tableau.least[j]
        tableau.most[j] = tableau.most[j] if goes_up else math.inf


@compiled
def settle(convex: Convex, level: int, has_rates: bool) -> None:
    tableau = convex.tableau
    load_level(convex, level)
    for j in range(tableau.size):
        if tableau.pins[level, j] != FREE:
            move_to(convex, level, j, tableau.stops[level, j])
    if has_rates:
        tableau.noise = tableau.start_noise
    else:
        _mend_rates(convex, level)
    tableau.reach *= _REACH
    for _ in range(tableau.size + 3):
        is_settled = True
        for j in range(tableau.size):
            if tableau.pins[level, j] == FREE:
                continue
            rate, least, most = tableau.rates[level, j], tableau.least[j], tableau.most[j]
            goes_up = rate < least - tableau.noise
            is_loose = least == most and curvature_of(tableau, level, j) > 0.0
            if goes_up or rate > most + tableau.noise or is_loose:
                convex.steps += 1
                _let_go(convex, level, j, goes_up)
                is_settled = False
        if is_settled:
            break


@compiled
def refresh_values(convex: Convex, level: int) -> None:
    """Take out the rounding that the steps have left in the values. `settle` must follow."""
    tableau, values, point = convex.tableau, convex.values[level], convex.tableau.residual
    for j in range(tableau.size):
        point[j] = coordinate(tableau, values, j)
    for column in range(tableau.width):
        change = dot(tableau.normals[column], point, tableau.size)
        values[column] = tableau.origin_values[column] + change


@compiled
def restart(convex: Convex, level: int) -> None:
    """Take the starting directions. `settle` must follow."""
    tableau = convex.tableau
    inherit_rows(tableau, level, len(tableau.tops) - 1)
    tableau.tops[level] = tableau.firsts[level]
    copy(convex.values[level], tableau.origin_values, tableau.width)
    for j in range(tableau.size):
        column, end = tableau.pins[level, j], tableau.stops[level, j]
        if column != FREE:
            lower, upper = bounds_of(convex, level, column)
            stop = lower if end < 0.0 else upper if end > 0.0 else math.inf
            if not abs(stop) < _REACH**2 * tableau.norms[column]:
                stop = tableau.kinks[column]
                stop = stop if stop < math.inf else tableau.origin_values[column]
            tableau.stops[level, j] = min(max(stop, lower), upper)


@compiled
def keep_as_start(convex: Convex, level: int, is_solved: bool) -> None:
    tableau, start = convex.tableau, len(convex.tableau.tops) - 1
    inherit_rows(tableau, start, level)
    is_linear = not len(convex.layout.squares) and not convex.layout.priced
    tableau.start_noise = tableau.noise if is_solved and is_linear else 0.0
    for j in range(tableau.size):
        copy(tableau.rows[j], tableau.rows[tableau.places[level, j]], tableau.width)
        tableau.places[start, j] = j
        tableau.rates[start, j] *= tableau.start_noise > 0.0
        if tableau.pins[level, j] != FREE:
            lower, upper = bounds_of(convex, level, tableau.pins[level, j])
            stop = tableau.stops[level, j]
            tableau.stops[start, j] = -1.0 if stop <= lower else 1.0 if stop >= upper else 0.0
