"""Second-order cones, as the tangent half-spaces that a solve needs."""

import math

from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.convex.active_set import DOUBT, LENGTH, LIMIT, TAG
from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.convex.origin import form_blur
from coco_ros.runtime.kernel.convex.tangents import deepest_cut, predict
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import fill
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.rows import BLUR, TOLERANCE, row_value, tail_norm, tail_square
from coco_ros.runtime.program import NONE

_CONE_TOLERANCE = 0.5 * TOLERANCE
# Newton's method starts once the worst cone's tail is within this factor of its head.
_NEAR = 2.0


@inlined
def cone_count(layout: Layout) -> int:
    return len(layout.fixed_cones) + len(layout.optional_cones)


@inlined
def imposed_head(layout: Layout, cone: int) -> int:
    """The first row of a cone, or NONE if it is not imposed."""
    optional = cone - len(layout.fixed_cones)
    if optional < 0:
        return int(layout.fixed_cones[cone])
    imposed = layout.assigned[layout.cone_choices[optional]] == layout.cone_alternatives[optional]
    return int(layout.optional_cones[optional]) if imposed else NONE


@inlined
def _tolerance(radius: float) -> float:
    """A quadratic limit is a cone whose violation the user sees multiplied by its radius."""
    return min(_CONE_TOLERANCE, max(_CONE_TOLERANCE / abs(radius), 1e-11 * abs(radius)))


@inlined
def worst_cone(convex: Convex, level: int, slack: float, farthest: float) -> int:
    """The imposed cone that is farthest away, if that is beyond `slack` and `farthest`; or NONE."""
    layout, values = convex.layout, convex.values[level]
    inverse_norms = convex.store.inverse_norms[convex.slot]
    found = NONE
    for cone in range(cone_count(layout)):
        head = imposed_head(layout, cone)
        if head == NONE:
            continue
        radius = row_value(layout, values, head)
        square, widened = tail_square(layout, values, head), radius + slack * abs(radius)
        if widened > 0.0 and square <= widened * widened:
            continue
        violation = math.sqrt(square) - widened
        if violation > 0.0 and violation > _tolerance(radius):
            # Only a guide: the last row stands for the cone.
            scale = inverse_norms[layout.forms[layout.ends[head] - 1]]
            distance = violation * (scale if scale < math.inf else 1.0)
            if distance > farthest and violation > _blur(convex, head, radius):
                found, farthest = head, distance
    return found


@compiled
def _blur(convex: Convex, head: int, radius: float) -> float:
    layout, blur = convex.layout, 4.0 * BLUR * abs(radius)
    for row in range(head, layout.ends[head]):
        blur += 0.25 * abs(layout.scales[row]) * form_blur(convex, layout.forms[row])
    return blur


@compiled
def flattering_cone(convex: Convex, level: int, allowed: float) -> int:
    """A cone whose tolerance may be worth more than `allowed` of the cost, or NONE.

    A tolerance in the cone's own units says nothing of that: its multiplier does.
    """
    layout, active, values = convex.layout, convex.active, convex.values[level]
    found, worst, total = NONE, 0.0, 0.0
    for cone in range(cone_count(layout)):
        head = imposed_head(layout, cone)
        if head == NONE:
            continue
        radius = row_value(layout, values, head)
        violation = tail_norm(layout, values, head) - radius
        if violation <= 0.0:
            continue
        multiplier = 0.0
        for i in range(active.counts[level]):
            if active.facts[level, i, TAG] == head:
                multiplier += active.multipliers[level, i] / active.facts[level, i, LENGTH]
        if (
            multiplier == 0.0
            and not convex.lenient
            and violation > 8.0 * _blur(convex, head, radius)
        ):
            return head
        total += multiplier * violation
        if multiplier * violation > worst:
            found, worst = head, multiplier * violation
    return found if total > allowed else NONE


@inlined
def _add_cut(convex: Convex, level: int, head: int, direction: Vector) -> int:
    """Add the tangent direction @ (the cone's rows) <= 0."""
    layout, active, slopes = convex.layout, convex.active, convex.store.slopes[convex.slot]
    violation = limit = doubt = 0.0
    fill(active.normal, 0.0, active.size)
    for row in range(head, layout.ends[head]):
        at_origin = row_value(layout, convex.origin_values, row)
        violation += direction[row - head] * row_value(layout, convex.values[level], row)
        limit -= direction[row - head] * at_origin
        doubt += 4.0 * BLUR * abs(at_origin) + form_blur(convex, layout.forms[row])
        if layout.forms[row]:
            share = direction[row - head] * layout.scales[row]
            for j in range(active.size):
                active.normal[j] += share * slopes[j, layout.forms[row]]
    active.newest[LIMIT], active.newest[DOUBT], active.newest[TAG] = limit, doubt, head
    outcome = active_set.add(active, level, violation)
    if outcome == active_set.BLOCKED:
        active.newest[DOUBT] += _CONE_TOLERANCE * layout.row_scale / active.newest[LENGTH]
    return outcome


@compiled
def cut_cones(convex: Convex, level: int, head: int, slack: float) -> int:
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
