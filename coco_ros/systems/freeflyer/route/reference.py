"""Where on a route the robot is, and where on it the robot should be at each knot of a plan."""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import allocating, compiled, light_entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, INRADIUS, STEP, Scale

_SUBSTEPS = 4
_BEND = math.radians(45)
#: The share of the planned acceleration with which the reference slows for bends and for its end.
_SLOWING = 0.85


@light_entry
def route_ahead(route: Array, position: Array, reach: float) -> tuple[int, int, float]:
    """Find the robot's leg of the route, and move that leg's start to the robot's nearest point.

    A leg is passed once the next one is no further away; one that ends at a waypoint, only within
    `reach` of that. Legs beyond are not tried: one may be nearer, but behind a wall. Returns the
    leg, the number that follows the last waypoint passed, and the robot's distance.
    """
    leg = passed = 0
    x, y, away = _nearest_on_leg(route, leg, position)
    while leg + 2 < len(route):
        end = route[leg + 1]
        next_x, next_y, next_away = _nearest_on_leg(route, leg + 1, position)
        if next_away > away + 1e-9 or (end[2] >= 0 and math.hypot(end[0] - x, end[1] - y) > reach):
            break
        leg, x, y, away = leg + 1, next_x, next_y, next_away
        passed = max(passed, int(end[2]) + 1)
    route[leg, 0], route[leg, 1] = x, y
    return leg, passed, away


@compiled
def _nearest_on_leg(route: Array, leg: int, position: Array) -> tuple[float, float, float]:
    x, y = route[leg, 0], route[leg, 1]
    dx, dy = route[leg + 1, 0] - x, route[leg + 1, 1] - y
    along = ((position[0] - x) * dx + (position[1] - y) * dy) / max(dx * dx + dy * dy, 1e-18)
    share = min(max(along, 0.0), 1.0)
    x, y = x + share * dx, y + share * dy
    return x, y, math.hypot(position[0] - x, position[1] - y)


@allocating
def time_route(route: Array, state: Array, scale: Scale, limits: Array) -> Array:
    """The targets, from the robot and in the model's units. `limits` gets each knot's speed."""
    vx, vy, length = state[2] / scale.speed, state[3] / scale.speed, scale.length
    speed = math.hypot(vx, vy)
    # A robot that is too fast must slow down nearly as hard as it can.
    for knot in range(HORIZON):
        limits[knot] = max(1.0, speed / INRADIUS - 0.9 * STEP * (knot + 1))
    local = np.empty((len(route), 2))
    for point in range(len(route)):
        for axis in range(2):
            local[point, axis] = (route[point, axis] - state[axis]) / length
    return _targets(local, (vx, vy), scale.keep_out / length)


@allocating
def _targets(route: Array, velocity: tuple[float, float], keep_out: float) -> Array:
    """(HORIZON, 2) targets on a route, in the model's units, about as far as a plan can follow.

    Targets that ran far ahead would pull the robot against the near side of a wall that the route
    goes round. So they slow for bends, and stop a few times `keep_out` past the first one.
    """
    marks, speeds, first_bend = _speed_limits(route, keep_out)
    end = min(marks[-1], first_bend + 6 * keep_out)
    dx, dy = route[1, 0] - route[0, 0], route[1, 1] - route[0, 1]
    speed = max((velocity[0] * dx + velocity[1] * dy) / max(marks[1], 1e-12), 0.0)
    targets, flown, leg, tick = np.empty((HORIZON, 2)), 0.0, 0, STEP / _SUBSTEPS
    for knot in range(HORIZON):
        for substep in range(_SUBSTEPS):
            to_rest = _SLOWING * ((HORIZON - knot) * STEP - (substep + 1) * tick)
            limit = min(1.0, speed + tick, to_rest, math.sqrt(2 * _SLOWING * (end - flown)))
            for bend in range(leg + 1, len(marks)):
                room = marks[bend] - flown
                limit = min(limit, math.sqrt(speeds[bend] ** 2 + 2 * _SLOWING * max(room, 0.0)))
            flown, speed = min(flown + tick * (speed + limit) / 2, end), limit
            while leg + 2 < len(marks) and flown >= marks[leg + 1]:
                leg += 1
        share = (flown - marks[leg]) / max(marks[leg + 1] - marks[leg], 1e-12)
        for axis in range(2):
            start = route[leg, axis]
            targets[knot, axis] = start + share * (route[leg + 1, axis] - start)
    return targets


@allocating
def _speed_limits(route: Array, keep_out: float) -> tuple[Array, Array, float]:
    """For the points within a plan's reach: the distance along the route, and the speed there.

    Also returns the distance at which the route has turned by `_BEND`.
    """
    marks, speeds, count = np.zeros(len(route)), np.ones(len(route)), 1
    last_x = last_y = turned = 0.0
    first_bend = math.inf
    while count < len(route) and marks[count - 1] < HORIZON * STEP:
        dx, dy = route[count, 0] - route[count - 1, 0], route[count, 1] - route[count - 1, 1]
        length = math.hypot(dx, dy)
        if length > 1e-9:
            dx, dy = dx / length, dy / length
            if last_x or last_y:
                # At speed v the tightest arc has radius v², and misses the corner by v²·(sec - 1).
                cosine = math.sqrt(max((1 + dx * last_x + dy * last_y) / 2, 0.0))
                allowed = min(0.15, keep_out / 2)
                speeds[count - 1] = math.sqrt(allowed * cosine / max(1 - cosine, 1e-9))
                turned += 2 * math.acos(min(cosine, 1.0))
                first_bend = min(first_bend, marks[count - 1] if turned > _BEND else math.inf)
            last_x, last_y = dx, dy
        marks[count] = marks[count - 1] + length
        count += 1
    return marks[:count], speeds[:count], first_bend
