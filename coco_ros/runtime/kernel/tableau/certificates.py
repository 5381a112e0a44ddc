"""The only source of the tableau's bounds and of its claims that a node is infeasible.

Each is weak duality, with a multiplier for each column that its cost and bounds allow. They are
summed over the normals, which no pivot touches, and whatever does not cancel is charged for. So an
error in the rows weakens a certificate and cannot falsify it.
"""

import math

from coco_ros.runtime.kernel.convex.certificates import CANCELLED, LONG_WAY
from coco_ros.runtime.kernel.convex.levels import Convex, forgiven
from coco_ros.runtime.kernel.convex.slots import PLAIN_SLOT
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import add_into, add_scaled, dot, fill
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.rows import BLUR
from coco_ros.runtime.kernel.tableau.columns import coordinate
from coco_ros.runtime.kernel.tableau.state import FREE, Tableau


@inlined
def bounds_of(convex: Convex, level: int, column: int) -> tuple[float, float]:
    if column >= convex.layout.column_count:
        return -math.inf, math.inf
    return convex.lower[level, unsigned(column)], convex.upper[level, unsigned(column)]


@inlined
def rate_limits(convex: Convex, level: int, j: int) -> tuple[float, float]:
    """The rates of a pinned direction at which a step either way gains nothing, or is barred."""
    tableau = convex.tableau
    column, stop = unsigned(tableau.pins[level, j]), tableau.stops[level, j]
    lower, upper = bounds_of(convex, level, column)
    kink, jump = tableau.kinks[column], tableau.jumps[column] * tableau.norms[column]
    least = -math.inf if stop >= upper else -jump if stop >= kink else 0.0
    return least, math.inf if stop <= lower else -jump if stop > kink else 0.0


@inlined
def _on_its_side(tableau: Tableau, level: int, values: Vector, column: int) -> float:
    """A line that a hinge's cost stays above within the column's bounds, and meets on its side."""
    slope = tableau.slopes[level, column]
    corner = tableau.lows[column] if slope > 0.0 else tableau.highs[column]
    if not tableau.jumps[column] > 0.0:
        return 0.0
    forced = tableau.jumps[column] * max(corner - tableau.kinks[column], 0.0)
    return float(forced + slope * (values[column] - corner))


@compiled
def find_multipliers(tableau: Tableau, level: int, values: Vector) -> tuple[float, float]:
    """Fill `multipliers` from the rates. Return the values' cost, and the size of its terms."""
    multipliers, slopes, pins = tableau.multipliers, tableau.slopes[level], tableau.pins[level]
    offsets, width = tableau.scratch, tableau.width
    for j in range(tableau.size):
        if pins[j] != FREE:
            values[unsigned(pins[j])] = tableau.stops[level, j]
    add_into(offsets, values, -1.0, tableau.origin_values, width)
    cost, terms = tableau.base + dot(tableau.prices, offsets, width), tableau.price_terms
    add_into(multipliers, tableau.prices, 1.0, slopes, width)
    for column in range(tableau.square_count):
        offset = values[column] - tableau.centres[column]
        pull = tableau.curvatures[column] * offset
        multipliers[column] += pull
        cost += 0.5 * pull * offset
        terms += abs(pull) * tableau.sizes[column]
    for i in range(len(tableau.hinged)):
        column = tableau.hinged[i]
        if slopes[column] > 0.0 or tableau.highs[column] > tableau.kinks[column]:
            cost += _on_its_side(tableau, level, values, column)
    for j in range(tableau.size):
        if pins[j] != FREE:
            column, rate = unsigned(pins[j]), tableau.rates[level, j] * tableau.weights[pins[j]]
            multipliers[column] -= slopes[column] + rate
            terms += abs(rate) * tableau.sizes[column]
            if not tableau.lows[column] <= values[column] <= tableau.highs[column]:
                cost -= _on_its_side(tableau, level, values, column)
                cost += tableau.jumps[column] * max(values[column] - tableau.kinks[column], 0.0)
    return cost, terms


@compiled
def find_residual(tableau: Tableau) -> None:
    fill(tableau.residual, 0.0, tableau.size)
    for column in range(tableau.width):
        multiplier, j = tableau.multipliers[column], tableau.coordinates[column]
        if multiplier != 0.0 and j < 0:
            add_scaled(tableau.residual, multiplier, tableau.normals[column], tableau.size)
    for j in range(tableau.size):
        own = tableau.owns[j]
        tableau.residual[j] += tableau.multipliers[own] * tableau.normals[own, j]


@compiled
def _least_change(convex: Convex, values: Vector, terms: float) -> float:
    """A lower bound on multipliers @ (the columns at any point - values). It should be zero."""
    layout, tableau = convex.layout, convex.tableau
    find_residual(tableau)
    change = dot(tableau.multipliers, tableau.origin_values, tableau.width)
    change -= dot(tableau.multipliers, values, tableau.width)
    extent = tableau.extent
    for j in range(tableau.size):
        slope, at = tableau.residual[j], coordinate(tableau, values, j)
        extent = max(extent, abs(at))
        if slope != 0.0:
            variable = convex.store.free[PLAIN_SLOT, tableau.sources[j]]
            end = layout.floors[variable] if slope > 0.0 else layout.ceilings[variable]
            reach = abs(end * layout.inverse_units[variable] - at)
            if abs(slope) <= CANCELLED * terms:
                reach = min(reach, LONG_WAY * (1.0 + abs(at)))
            change += slope * at - abs(slope) * reach
    return change - 8.0 * BLUR * terms * extent


@compiled
def certify_bound(
    convex: Convex, level: int, pulled: int, force: float, target: float
) -> tuple[float, float]:
    """A lower bound, with a signed force that pulls one column to its target; and the cost."""
    tableau, values = convex.tableau, convex.values[level]
    for j in range(tableau.size):
        if tableau.pins[level, j] != FREE:
            least, most = rate_limits(convex, level, j)
            tableau.rates[level, j] = min(max(tableau.rates[level, j], least), most)
    cost, terms = find_multipliers(tableau, level, values)
    tableau.multipliers[pulled] += force
    terms += abs(force) * tableau.sizes[pulled]
    tableau.noise = 1e-3 * CANCELLED * terms
    bound = cost + force * (values[pulled] - target) + _least_change(convex, values, terms)
    bound -= 10.0 * BLUR * (abs(tableau.base) + abs(cost) + abs(force * target))
    return bound if bound < math.inf else -math.inf, cost


@compiled
def certify_infeasible(convex: Convex, level: int, column: int, sign: float, target: float) -> bool:
    """Whether the bounds of the pinned columns keep the column just read from its target."""
    tableau, values = convex.tableau, convex.values[level]
    fill(tableau.multipliers, 0.0, tableau.width)
    tableau.multipliers[column], terms = sign, tableau.sizes[column]
    excess = sign * (values[column] - target) - BLUR * abs(target)
    for i in range(tableau.mover_count):
        other = tableau.pins[level, tableau.movers[i]]
        if other != FREE:
            multiplier = -tableau.shares[i] * tableau.weights[other]
            lower, upper = bounds_of(convex, level, other)
            bound = upper if multiplier > 0.0 else lower
            if abs(bound) < math.inf:
                tableau.multipliers[other] += multiplier
                excess += multiplier * (values[other] - bound) - BLUR * abs(multiplier * bound)
                terms += abs(multiplier) * tableau.sizes[other]
    return bool(excess + _least_change(convex, values, terms) > forgiven(convex.layout, column))
