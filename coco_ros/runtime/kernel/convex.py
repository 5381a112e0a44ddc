"""Solve the convex problem in which the assigned alternatives hold.

Cones enter as tangent half-spaces, so every intermediate cost is a lower bound. Flat directions
get a little curvature about a centre that follows the solution until it rests (proximal point).
"""

import math

import numpy as np

from coco_ros.runtime.kernel import active_set
from coco_ros.runtime.kernel.active_set import (
    CUT_OFF,
    INFEASIBLE,
    OUT_OF_TIME,
    SOLVED,
    TROUBLE,
)
from coco_ros.runtime.kernel.clock import now
from coco_ros.runtime.kernel.lanes import combine, dot, fill
from coco_ros.runtime.kernel.levels import Convex
from coco_ros.runtime.kernel.rows import (
    SOLVE_TOLERANCE,
    TOLERANCE,
    row_value,
    tail_norm,
)
from coco_ros.runtime.kernel.struct import Vector, compiled, inlined
from coco_ros.runtime.kernel.tangents import deepest_cut, predict
from coco_ros.runtime.program import NONE

_CONE_TOLERANCE = 0.5 * TOLERANCE
# Newton's method starts once the worst cone's tail is within this factor of its head.
_NEAR = 2.0
# The largest gradient that the lent curvature may leave on a solution.
_STATIONARY = 1e-10


@inlined
def _worst_bound(convex: Convex, level: int) -> tuple[int, float]:
    """The form farthest outside its bounds, or NONE; and its distance."""
    values, lower, upper = convex.values[level], convex.lower[level], convex.upper[level]
    inverse_norms = convex.store.inverse_norms[convex.slot]
    found, farthest = NONE, 0.0
    for form in range(convex.layout.bounded_count):
        violation = max(values[form] - upper[form], lower[form] - values[form])
        if violation > SOLVE_TOLERANCE and violation * inverse_norms[form] > farthest:
            found, farthest = form, violation * inverse_norms[form]
    return found, farthest


@inlined
def _worst_cone(convex: Convex, level: int, slack: float, farthest: float) -> int:
    """The imposed cone that is farthest away, if that is beyond `slack` and `farthest`; or NONE."""
    layout, values = convex.layout, convex.values[level]
    inverse_norms = convex.store.inverse_norms[convex.slot]
    found, fixed = NONE, len(layout.fixed_cones)
    for i in range(fixed + len(layout.optional_cones)):
        if i < fixed:
            head = layout.fixed_cones[i]
        elif layout.assigned[layout.cone_choices[i - fixed]] == layout.cone_alternatives[i - fixed]:
            head = layout.optional_cones[i - fixed]
        else:
            continue
        radius = row_value(layout, values, head)
        violation = tail_norm(layout, values, head) - radius - slack * abs(radius)
        if violation > _CONE_TOLERANCE:
            # Only a guide: the last row stands for the cone.
            scale = inverse_norms[layout.forms[layout.ends[head] - 1]]
            distance = violation * (scale if scale < math.inf else 1.0)
            if distance > farthest:
                found, farthest = int(head), distance
    return found


@inlined
def _add_bound(convex: Convex, level: int, form: int) -> int:
    active, slopes = convex.active, convex.store.slopes[convex.slot]
    above = convex.values[level, form] - convex.upper[level, form]
    below = convex.lower[level, form] - convex.values[level, form]
    if above + below > 2.0 * SOLVE_TOLERANCE:
        return INFEASIBLE
    sign = 1.0 if above > below else -1.0
    for j in range(active.size):
        active.normal[j] = sign * slopes[j, np.uint32(form)]
    return active_set.add(active, level, max(above, below), NONE)


@inlined
def _add_cut(convex: Convex, level: int, head: int, direction: Vector) -> int:
    """Add the tangent direction @ (the cone's rows) <= 0."""
    layout, active, slopes = convex.layout, convex.active, convex.store.slopes[convex.slot]
    violation = 0.0
    fill(active.normal, 0.0, active.size)
    for row in range(head, layout.ends[head]):
        violation += direction[row - head] * row_value(layout, convex.values[level], row)
        if layout.forms[row]:
            share = direction[row - head] * layout.scales[row]
            for j in range(active.size):
                active.normal[j] += share * slopes[j, layout.forms[row]]
    return active_set.add(active, level, violation, head)


@compiled
def _cut_cones(convex: Convex, level: int, head: int, slack: float) -> int:
    """Cut where Newton predicts once the cones are roughly met, and else at the current point."""
    layout, tangents, values = convex.layout, convex.tangents, convex.values[level]
    cone = deepest_cut(tangents, layout, values)
    norm, radius = tail_norm(layout, values, head), row_value(layout, values, head)
    if cone == NONE and slack == 0.0 and norm < _NEAR * radius:
        if convex.may_predict:
            predict(
                tangents, layout, convex.active, level, convex.store.slopes[convex.slot], values
            )
            cone = deepest_cut(tangents, layout, values)
        # A plain cut follows each round of predictions, so that the solve always progresses.
        convex.may_predict = cone == NONE
    if cone != NONE:
        head, direction = int(tangents.heads[cone]), tangents.directions[tangents.starts[cone] :]
    else:
        direction = convex.direction
        direction[0] = -1.0
        for row in range(head + 1, layout.ends[head]):
            direction[row - head] = row_value(layout, values, row) / norm if norm > 0.0 else 0.0
    return _add_cut(convex, level, head, direction)


@inlined
def _cost(convex: Convex, level: int) -> float:
    point, size = convex.active.points[level], convex.active.size
    cost = convex.origin_cost + dot(convex.gradient, point, size)
    if convex.store.curved[convex.slot] == size:
        return cost + 0.5 * dot(point, point, size)
    for j in range(convex.store.curved[convex.slot]):
        cost += 0.5 * point[j] * point[j]
    return cost


@inlined
def _drift(convex: Convex, level: int) -> float:
    """Put the proximal centre minus the point in `normal`, and return its length."""
    active = convex.active
    fill(active.normal, 0.0, active.size)
    for j in range(convex.store.curved[convex.slot], active.size):
        active.normal[j] = active.targets[level, j] + convex.gradient[j] - active.points[level, j]
    return math.sqrt(dot(active.normal, active.normal, active.size))


@compiled
def solve(convex: Convex, level: int, cutoff: float, slack: float) -> int:
    """Solve a level, or stop once its cost reaches `cutoff`. Cones may be `slack` too wide."""
    active, store, slot = convex.active, convex.store, convex.slot
    if not store.usable[slot]:
        return TROUBLE
    if not convex.warm[level]:
        active_set.restart(active, level, convex.gradient)
        convex.warm[level] = 1
    convex.tangents.count = 0
    convex.may_predict = 1
    all_curved = store.curved[slot] == active.size
    values, point, forms = convex.values[level], active.points[level], convex.layout.bounded_count
    for step in range(1, convex.step_limit):
        convex.steps += 1
        if step % 16 == 0 and now() > convex.deadline:
            return OUT_OF_TIME
        if all_curved:
            convex.costs[level] = _cost(convex, level)
            if convex.costs[level] >= cutoff:
                return CUT_OFF if convex.costs[level] < math.inf else TROUBLE
        combine(values, convex.origin_values, point, store.slopes[slot], active.size, forms)
        form, distance = _worst_bound(convex, level)
        head = _worst_cone(convex, level, slack, distance)
        if head != NONE:
            outcome = _cut_cones(convex, level, head, slack)
        elif form != NONE:
            outcome = _add_bound(convex, level, form)
        else:
            drift = 0.0 if all_curved else _drift(convex, level)
            if not drift * store.flat_scales[slot] > _STATIONARY:
                cost = _cost(convex, level)
                if not abs(cost) < math.inf:
                    return TROUBLE
                convex.costs[level] = cost
                return CUT_OFF if cost >= cutoff else SOLVED
            outcome = active_set.shift_target(active, level, drift)
        if outcome != SOLVED:
            return outcome
    return TROUBLE


@compiled
def recover(convex: Convex, level: int, x: Vector) -> None:
    """The level's solution in the program's variables."""
    point, basis = convex.active.points[level], convex.store.basis[convex.slot]
    combine(x, convex.origin, point, basis, convex.active.size, convex.layout.variable_count)
