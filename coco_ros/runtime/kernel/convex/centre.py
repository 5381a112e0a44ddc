"""Move the centre that lent curvature pulls towards, until the pull is gone."""

import math

from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.convex.active_set import SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.cones import cone_count
from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, combine, copy, dot, fill, set_scaled

_MAX_GRADIENTS = 20
# Moving the centre to the point is enough while that shrinks the pull to this share.
_QUICK = 0.1


@inlined
def _downhill(convex: Convex, level: int) -> float:
    """Put the part of minus the residual that keeps the active half-spaces tight in `outside`."""
    active, size = convex.active, convex.active.size
    set_scaled(active.outside, -1.0, convex.residual, size)
    for _ in range(2):
        for i in range(active.counts[level]):
            frame = active.frames[level, i]
            add_scaled(active.outside, -dot(frame, active.outside, size), frame, size)
    return dot(active.outside, active.outside, size)


@inlined
def _room(convex: Convex, level: int) -> float:
    """How many times `heading` the point can move before a form meets its bound."""
    rates, values, forms = convex.rates, convex.values[level], convex.layout.bounded_count
    size, inverse_norms = convex.active.size, convex.store.inverse_norms[convex.slot]
    fill(rates, 0.0, len(rates))
    combine(rates, rates, convex.heading, convex.store.slopes[convex.slot], size, forms)
    room, noise = math.inf, 1e-12 * math.sqrt(dot(convex.heading, convex.heading, size))
    for form in range(forms):
        if abs(rates[form]) * inverse_norms[form] > noise:
            bound = convex.upper[level, form] if rates[form] > 0.0 else convex.lower[level, form]
            room = min(room, max((bound - values[form]) / rates[form], 0.0))
    return room


@compiled
def _slide(convex: Convex, level: int, farthest: float) -> bool:
    """Conjugate gradients on the true cost, along the active half-spaces and up to the next one.

    The target moves with the point. False if nothing stops the cost from falling.
    """
    active, heading, curvatures = (
        convex.active,
        convex.heading,
        convex.store.curvatures[convex.slot],
    )
    size = active.size
    first = square = _downhill(convex, level)
    copy(heading, active.outside, size)
    for _ in range(_MAX_GRADIENTS):
        if not square > 1e-12 * first or square < 1e-20 * dot(
            convex.residual, convex.residual, size
        ):
            break
        curvature = 0.0
        for j in range(size):
            curvature += curvatures[j] * heading[j] * heading[j]
        room = min(_room(convex, level), farthest / math.sqrt(dot(heading, heading, size)))
        step = min(room, square / curvature)
        if not step < math.inf:
            return False
        add_scaled(active.points[level], step, heading, size)
        add_scaled(active.targets[level], step, heading, size)
        add_scaled(convex.values[level], step, convex.rates, convex.layout.bounded_count)
        for j in range(size):
            convex.residual[j] += step * curvatures[j] * heading[j]
        if step == room:
            break
        before, square = square, _downhill(convex, level)
        set_scaled(heading, square / before, heading, size)
        add_scaled(heading, 1.0, active.outside, size)
    return True


@compiled
def shift_centre(convex: Convex, level: int) -> int:
    """Put the centre on the point, which first slides downhill if that alone would be slow."""
    active, size = convex.active, convex.active.size
    drift = math.sqrt(dot(convex.residual, convex.residual, size))
    if drift > _QUICK * convex.last_drift:
        # A cone has no bound to stop at until it is cut, so feel the way.
        convex.longest_stride *= 8.0
        farthest = convex.longest_stride * drift if cone_count(convex.layout) else math.inf
        if not _slide(convex, level, farthest):
            return TROUBLE
    convex.last_drift = drift
    copy(active.normal, convex.residual, size)
    length = math.sqrt(dot(active.normal, active.normal, size))
    if not length < math.inf:
        return TROUBLE
    return active_set.shift_target(active, level, length) if length > 0.0 else SOLVED
