"""The only source of the kernel's bounds and of its claims that a node is infeasible.

Each is weak duality, worked out afresh from the cost without any lent curvature, the half-spaces
as they were given, and multipliers that are not negative. It holds for any such multipliers, so
an error in the active-set method weakens a certificate and cannot falsify it.
"""

import math

from coco_ros.runtime.kernel.convex.active_set import DOUBT, LIMIT
from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, combine, dot
from coco_ros.runtime.kernel.rows import BLUR

# A sum that is this share of its terms is zero but for rounding.
_ROUNDED = 1e-13
# Along a direction with no known bounds, what should cancel must do so to this share. The rest
# is still charged for over a long way, in units.
CANCELLED, LONG_WAY = 1e-10, 1e4


@inlined
def model_cost(convex: Convex, level: int) -> float:
    """The cost at the level's point."""
    point, size = convex.active.points[level], convex.active.size
    cost = convex.origin_cost + dot(convex.gradient, point, size)
    if not convex.store.lent[convex.slot]:
        return cost + 0.5 * dot(point, point, size)
    for j in range(size):
        cost += 0.5 * convex.store.curvatures[convex.slot, j] * point[j] * point[j]
    return cost


@compiled
def _charge(convex: Convex, level: int, direction: int, terms: float) -> float:
    """The most that the residual can gain along a direction; `terms` is what cancelled in it."""
    layout, store, slot = convex.layout, convex.store, convex.slot
    slope, at = convex.residual[direction], convex.active.points[level, direction]
    reach = math.inf
    if store.own_spans[slot, direction] == 0.0:
        variable = store.free[slot, direction]
        end = layout.floors[variable] if slope > 0.0 else layout.ceilings[variable]
        reach = abs((end - convex.origin[variable]) / store.basis[slot, direction, variable] - at)
    if abs(slope) <= CANCELLED * terms:
        reach = min(reach, LONG_WAY * (store.spans[slot, direction] + abs(at)))
    charge: float = abs(slope) * reach
    return charge


@compiled
def certify_bound(convex: Convex, level: int) -> float:
    """A lower bound on the cost of every point that meets the level's active half-spaces."""
    active, store, slot = convex.active, convex.store, convex.slot
    size, count, point = active.size, active.counts[level], active.points[level]
    multipliers, residual = active.multipliers[level], convex.residual
    limits = magnitude = pulls = doubts = 0.0
    for i in range(count):
        multipliers[i] = max(multipliers[i], 0.0)
        limits += multipliers[i] * active.facts[level, i, LIMIT]
        magnitude += multipliers[i] * abs(active.facts[level, i, LIMIT])
        pulls += multipliers[i]
        doubts += multipliers[i] * active.facts[level, i, DOUBT]
    combine(residual, convex.gradient, multipliers, active.normals[level], count, size)
    lagrangian = convex.origin_cost - limits + dot(residual, point, size)
    if store.lent[slot]:
        square = convex.drift_cost = 0.0
        terms = pulls + math.sqrt(dot(point, point, size))
        for j in range(size):
            curvature = store.curvatures[slot, j]
            square += curvature * point[j] * point[j]
            magnitude += abs(convex.gradient[j] * point[j])
            residual[j] += curvature * point[j]
            if not abs(residual[j]) <= _ROUNDED * terms or curvature == 1.0:
                curved = 0.5 * residual[j] ** 2 / curvature if curvature else math.inf
                convex.drift_cost += min(curved, _charge(convex, level, j, terms))
    else:
        square = dot(point, point, size)
        magnitude += math.sqrt(square * dot(convex.gradient, convex.gradient, size))
        add_scaled(residual, 1.0, point, size)
        convex.drift_cost = 0.5 * dot(residual, residual, size)
    magnitude += abs(convex.origin_cost) + square
    rounding = 10.0 * BLUR * magnitude + 2.0 * store.errors[slot] * square
    # A doubt is generous, as befits a claim of infeasibility; this share is one rounding.
    convex.blur_cost = doubts / 32.0 + convex.origin_blur
    bound = lagrangian + 0.5 * square - convex.drift_cost - convex.blur_cost - rounding
    return bound if bound < math.inf else -math.inf


@compiled
def certify_infeasible(convex: Convex, level: int) -> bool:
    """Whether the half-space that was just blocked and the active ones have no point in common."""
    active, residual = convex.active, convex.residual
    size, count, weights = active.size, active.counts[level], active.shares
    limit, doubt, terms = active.newest[LIMIT], active.newest[DOUBT], 1.0
    for i in range(count):
        weights[i] = max(-weights[i], 0.0)
        limit += weights[i] * active.facts[level, i, LIMIT]
        doubt += weights[i] * (
            active.facts[level, i, DOUBT] + BLUR * abs(active.facts[level, i, LIMIT])
        )
        terms += weights[i]
    # Any common point y has residual @ y <= limit.
    combine(residual, active.normal, weights, active.normals[level], count, size)
    for j in range(size):
        if residual[j] != 0.0:
            doubt += _charge(convex, level, j, terms)
    return bool(dot(residual, active.points[level], size) - limit > doubt)
