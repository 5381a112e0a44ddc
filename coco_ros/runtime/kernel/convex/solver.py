"""Solve the convex problem in which the assigned alternatives hold.

Cones enter as tangent half-spaces. Lent curvature pulls towards a centre that follows the
solution until it rests (the proximal point method). The iterations only propose: an outcome
other than TROUBLE, and every entry of `costs`, comes from `certificates`.
"""

import math

from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.convex.active_set import (
    BLOCKED,
    CUT_OFF,
    DOUBT,
    IMPRECISE,
    INFEASIBLE,
    LENGTH,
    LIMIT,
    OUT_OF_TIME,
    SOLVED,
    TAG,
    TROUBLE,
)
from coco_ros.runtime.kernel.convex.centre import shift_centre
from coco_ros.runtime.kernel.convex.certificates import (
    certify_bound,
    certify_infeasible,
    model_cost,
)
from coco_ros.runtime.kernel.convex.cones import cone_count, cut_cones, flattering_cone, worst_cone
from coco_ros.runtime.kernel.convex.levels import NEAREST, Convex, bounds_cross, forgiven
from coco_ros.runtime.kernel.convex.origin import FAR, form_blur, recentre
from coco_ros.runtime.kernel.convex.tags import bound_tag, bounded_form, is_bound
from coco_ros.runtime.kernel.plumbing.clock import now
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import combine, dot, farthest_outside
from coco_ros.runtime.kernel.rows import BLUR, gap_at
from coco_ros.runtime.program import NONE

# Shares of the gap: what a bound may fall short by, and what the centre's pull should first.
_SHORTFALL, _AT_REST = 0.2, 1e-4
# A rough solve is for a node that may be branched on. Its cones may be this share too wide, and
# its bound this many gaps short.
_ROUGH_CONES, _ROUGH_BOUND = 0.05, 100.0
# What the cones' tolerance may be worth.
_FLATTERY = 0.25
_PATIENT_SHIFTS = 12
_ATTEMPTS = 3
# Not an outcome: the point has moved, and the iterations go on.
_MOVED = -1


@inlined
def _add_bound(convex: Convex, level: int, form: int) -> int:
    active, slopes = convex.active, convex.store.slopes[convex.slot]
    lower, upper = convex.lower[level, form], convex.upper[level, form]
    if bounds_cross(convex.layout, form, lower, upper):
        return INFEASIBLE
    above, below = convex.values[level, form] - upper, lower - convex.values[level, form]
    sign, bound = (1.0, upper) if above > below else (-1.0, lower)
    for j in range(active.size):
        active.normal[j] = sign * slopes[j, unsigned(form)]
    active.newest[LIMIT] = sign * (bound - convex.origin_values[form])
    active.newest[DOUBT] = form_blur(convex, form) + BLUR * abs(bound)
    active.newest[TAG] = bound_tag(form)
    outcome = active_set.add(active, level, max(above, below))
    if outcome == BLOCKED:
        active.newest[DOUBT] += forgiven(convex.layout, form) / active.newest[LENGTH]
    return outcome


@inlined
def _is_far(convex: Convex, level: int) -> bool:
    """Whether the point has lost digits that the solution may need."""
    far = False
    for j in range(convex.active.size):
        far |= abs(convex.active.points[level, j]) > FAR * convex.store.spans[convex.slot, j]
    return far


@compiled
def _add_worst(convex: Convex, level: int, form: int, head: int, slack: float) -> int:
    outcome = (
        _add_bound(convex, level, form) if head == NONE else cut_cones(convex, level, head, slack)
    )
    if outcome == BLOCKED:
        return INFEASIBLE if certify_infeasible(convex, level) else TROUBLE
    convex.refined = 0
    if head != NONE:
        convex.last_drift, convex.longest_stride = math.inf, 1.0
    return _MOVED if outcome == SOLVED else outcome


@compiled
def _add_last_active(convex: Convex, level: int) -> int:
    """Add those that are broken again, which takes no scan of all the forms."""
    active, slopes = convex.active, convex.store.slopes[convex.slot]
    # They are used once, so that a solve which they lead into trouble is tried again without.
    count, convex.last_counts[level] = convex.last_counts[level], 0
    for i in range(count):
        form = convex.last_active[level, i]
        value = convex.origin_values[form]
        for j in range(active.size):
            value += active.points[level, j] * slopes[j, form]
        violation = max(value - convex.upper[level, form], convex.lower[level, form] - value)
        if violation > convex.tolerances[form]:
            convex.values[level, form], convex.steps = value, convex.steps + 1
            outcome = _add_worst(convex, level, form, NONE, 0.0)
            if outcome != _MOVED:
                return outcome
    return _MOVED


@inlined
def _note_active(convex: Convex, level: int) -> None:
    count = 0
    for i in range(convex.active.counts[level]):
        tag = convex.active.facts[level, i, TAG]
        if is_bound(tag):
            convex.last_active[level, count], count = bounded_form(tag), count + 1
    convex.last_counts[level] = count


@compiled
def _conclude(convex: Convex, level: int, cutoff: float, rough: bool) -> int:
    """The point meets every row: certify it, or take the step that its certificate lacks."""
    bound, cost = certify_bound(convex, level), model_cost(convex, level)
    if bound >= cutoff:
        convex.costs[level] = bound
        return CUT_OFF
    gap = gap_at(convex.layout, cost)
    if not gap < math.inf:
        return TROUBLE
    rest = _AT_REST if convex.shifts < _PATIENT_SHIFTS else 0.5 * _SHORTFALL
    may_drift = gap * (_ROUGH_BOUND if rough and cost < cutoff else rest)
    drifts = convex.store.lent[convex.slot] > 0 and not convex.drift_cost <= may_drift
    if drifts and (convex.refined or convex.shifts < 2):
        convex.refined, convex.shifts = 0, convex.shifts + 1
        return _MOVED if shift_centre(convex, level) == SOLVED else TROUBLE
    shortfall = abs(cost - bound - convex.blur_cost)
    is_precise = shortfall <= _SHORTFALL * gap + min(convex.drift_cost, may_drift)
    if (drifts or not is_precise) and not convex.refined:
        active_set.refine(convex.active, level)
        convex.refined = 1
        return _MOVED
    if is_precise and not rough and cone_count(convex.layout):
        head = flattering_cone(convex, level, _FLATTERY * gap)
        if head != NONE:
            return _add_worst(convex, level, NONE, head, 0.0)
    convex.costs[level], convex.strays[level] = bound, math.sqrt(2.0 * convex.drift_cost)
    return SOLVED if is_precise and not _is_far(convex, level) else IMPRECISE


@compiled
def _iterate(convex: Convex, level: int, cutoff: float, rough: bool) -> int:
    active, slopes = convex.active, convex.store.slopes[convex.slot]
    if convex.warm[level] != NEAREST:
        active_set.restart(active, level, convex.gradient)
        convex.warm[level] = NEAREST
    convex.tangents.count = convex.refined = convex.shifts = 0
    convex.may_predict, convex.last_drift, convex.longest_stride = 1, math.inf, 1.0
    values, point, forms = convex.values[level], active.points[level], convex.layout.bounded_count
    lower, upper = convex.lower[level], convex.upper[level]
    inverse_norms = convex.store.inverse_norms[convex.slot]
    slack = _ROUGH_CONES if rough else 0.0
    remembers = convex.in_sequence != 0 and level < len(convex.last_counts)
    outcome = _add_last_active(convex, level) if remembers else _MOVED
    if outcome != _MOVED:
        return outcome
    for step in range(1, convex.step_limit):
        convex.steps += 1
        if step % 16 == 0 and now() > convex.deadline:
            return OUT_OF_TIME
        if cutoff < math.inf and model_cost(convex, level) >= cutoff:
            convex.costs[level] = max(convex.costs[level], certify_bound(convex, level))
            if convex.costs[level] >= cutoff:
                return CUT_OFF
        combine(values, convex.origin_values, point, slopes, active.size, forms)
        form, distance = farthest_outside(
            values, lower, upper, convex.tolerances, inverse_norms, forms
        )
        if distance < 1e-6 and distance**2 < (4.0 * BLUR) ** 2 * dot(point, point, active.size):
            form = NONE  # the point cannot move by so little
        head = worst_cone(convex, level, slack, distance if form != NONE else 0.0)
        if head == NONE and form == NONE:
            outcome = _conclude(convex, level, cutoff, rough)
        else:
            outcome = _add_worst(convex, level, form, head, slack)
        if outcome == SOLVED and remembers:
            _note_active(convex, level)
        if outcome != _MOVED:
            return outcome
    return TROUBLE


@compiled
def solve(convex: Convex, level: int, cutoff: float, rough: bool) -> int:
    """Solve a level, or stop once its bound reaches `cutoff`. `find_origin` must have passed."""
    for attempt in range(_ATTEMPTS):
        outcome = INFEASIBLE if convex.conflicts else _iterate(convex, level, cutoff, rough)
        if outcome != TROUBLE and outcome != IMPRECISE:
            return outcome
        if attempt == _ATTEMPTS - 1 or (outcome == TROUBLE and convex.lenient):
            break
        if outcome == TROUBLE and not _is_far(convex, level):
            convex.lenient = 1
        recentre(convex, level)
    return TROUBLE
