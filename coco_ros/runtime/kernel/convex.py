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
    ActiveSet,
)
from coco_ros.runtime.kernel.clock import now
from coco_ros.runtime.kernel.lanes import add_scaled, combine, copy, dot, fill, zeros
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.reduction import Reductions
from coco_ros.runtime.kernel.rows import (
    EQUAL,
    LESS,
    SOLVE_TOLERANCE,
    TOLERANCE,
    add_row,
    cost_of,
    evaluate_forms,
    row_value,
    tail_norm,
)
from coco_ros.runtime.kernel.struct import Indices, Matrix, Struct, Vector, compiled, inlined
from coco_ros.runtime.kernel.tangents import Tangents, build_tangents, deepest_cut, predict
from coco_ros.runtime.program import NONE

_CONE_TOLERANCE = 0.5 * TOLERANCE
# Newton's method starts once the worst cone's tail is within this factor of its head.
_NEAR = 2.0
# The largest gradient that the lent curvature may leave on a solution.
_STATIONARY = 1e-10


class Convex(Struct):
    layout: Layout
    store: Reductions
    active: ActiveSet
    tangents: Tangents
    may_predict: int
    direction: Vector
    step_limit: int  # for one solve; beyond it is trouble
    steps: int
    deadline: float

    # The slot in use, at the current parameters.
    slot: int
    origin: Vector  # x where y = 0
    origin_values: Vector
    origin_cost: float
    gradient: Vector
    scratch: Vector

    # One row a level.
    lower: Matrix
    upper: Matrix
    values: Matrix
    costs: Vector  # a lower bound; the optimum once solved
    warm: Indices  # whether the level's active set can be inherited


def build_convex(layout: Layout, store: Reductions, levels: int) -> Convex:
    directions = store.basis.shape[1]
    return Convex(
        layout=layout,
        store=store,
        active=active_set.build_active_set(levels, directions),
        tangents=build_tangents(directions),
        direction=zeros((layout.ends - np.arange(len(layout.ends))).max()),
        step_limit=200 + 40 * directions,
        origin=zeros(layout.variable_count),
        origin_values=zeros(layout.form_count),
        gradient=zeros(directions),
        scratch=zeros(layout.variable_count),
        lower=zeros(levels, layout.bounded_count),
        upper=zeros(levels, layout.bounded_count),
        values=zeros(levels, layout.form_count),
        costs=np.zeros(levels),
        warm=np.zeros(levels),
    )


@inlined
def limit_row(convex: Convex, level: int, row: int, sign: float) -> None:
    """Impose sign * row <= 0 as a bound on the row's form."""
    layout = convex.layout
    form, bound = layout.forms[row], -layout.offsets.values[row] / layout.scales[row]
    if sign * layout.scales[row] > 0.0:
        convex.upper[level, form] = min(convex.upper[level, form], bound)
    else:
        convex.lower[level, form] = max(convex.lower[level, form], bound)


@inlined
def is_implied(convex: Convex, level: int, row: int) -> bool:
    """Whether the bounds on a linear row's form already make the row hold."""
    layout = convex.layout
    form, bound = layout.forms[row], -layout.offsets.values[row] / layout.scales[row]
    capped, floored = convex.upper[level, form] <= bound, convex.lower[level, form] >= bound
    if layout.kinds[row] == LESS:
        return bool(capped if layout.scales[row] > 0.0 else floored)
    return bool(layout.kinds[row] == EQUAL and capped and floored)


@compiled
def impose(convex: Convex, level: int, choice: int, alternative: int) -> None:
    layout = convex.layout
    layout.assigned[choice] = alternative
    index = layout.choice_starts[choice] + alternative
    for row in range(layout.alternative_starts[index], layout.alternative_starts[index + 1]):
        if layout.kinds[row] == LESS or layout.kinds[row] == EQUAL:
            limit_row(convex, level, row, 1.0)
        if layout.kinds[row] == EQUAL:
            limit_row(convex, level, row, -1.0)


@compiled
def impose_assigned(convex: Convex, level: int) -> None:
    layout = convex.layout
    for choice in range(len(layout.assigned)):
        if layout.assigned[choice] != NONE:
            impose(convex, level, choice, layout.assigned[choice])


@compiled
def _place_origin(convex: Convex) -> bool:
    """Find the slot's origin at the current parameters. False if its equalities conflict."""
    layout, store, slot = convex.layout, convex.store, convex.slot
    variables, values = layout.variable_count, convex.origin_values
    rows, largest = store.equalities[slot], 0.0
    fill(convex.origin, 0.0, variables)
    for i in range(store.equality_counts[slot]):
        offset = layout.offsets.values[rows[i]]
        if offset != 0.0:
            add_scaled(convex.origin, offset, store.particular[slot, i], variables)
            largest = max(largest, abs(offset))
    evaluate_forms(layout, convex.origin, values)
    convex.origin_cost = cost_of(layout, values)

    fill(convex.scratch, 0.0, variables)
    add_row(convex.scratch, 1.0, layout, layout.cost_row)
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        add_row(convex.scratch, 2.0 * weight * row_value(layout, values, row), layout, row)
    fill(convex.gradient, 0.0, len(convex.gradient))
    for j in range(store.sizes[slot]):
        convex.gradient[j] = dot(store.basis[slot, j], convex.scratch, variables)

    conflict = 0.0
    if store.equality_counts[slot] + store.sizes[slot] > variables:
        for i in range(store.equality_counts[slot]):
            conflict = max(conflict, abs(row_value(layout, values, rows[i])))
    return conflict <= TOLERANCE + 1e-10 * largest


@compiled
def begin(convex: Convex, level: int, slot: int) -> None:
    """Start a level afresh in a slot, with the rows that always hold and the assigned ones."""
    layout = convex.layout
    convex.slot = slot
    convex.active.size = convex.store.sizes[slot]
    convex.warm[level] = 0
    convex.costs[level] = -math.inf
    fill(convex.lower[level], -math.inf, layout.bounded_count)
    fill(convex.upper[level], math.inf, layout.bounded_count)
    for i in range(len(layout.inequalities)):
        limit_row(convex, level, layout.inequalities[i], 1.0)
    impose_assigned(convex, level)
    if convex.store.usable[slot] and not _place_origin(convex):
        convex.lower[level, 0] = 1.0  # the empty form cannot meet this


@compiled
def descend(convex: Convex, level: int, parent: int) -> None:
    """Start a level where its parent ended."""
    forms = convex.layout.bounded_count
    copy(convex.lower[level], convex.lower[parent], forms)
    copy(convex.upper[level], convex.upper[parent], forms)
    convex.costs[level] = convex.costs[parent]
    convex.warm[level] = convex.warm[parent]
    if convex.warm[level]:
        active_set.inherit(convex.active, level, parent)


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
