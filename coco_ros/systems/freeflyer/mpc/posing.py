"""The model's parameters for one replan, with the robot at the origin.

The model's axes turn with the route or, in a tight spot, with the wall. Its faces then fit there
exactly, although their directions are constants of the model.
"""

import math
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.jit import Unnamed, allocating, compiled, light_entry
from coco_ros.systems.freeflyer.mpc.clearance import allowed_distance, footing_of
from coco_ros.systems.freeflyer.mpc.plan import Flown, state_at
from coco_ros.systems.freeflyer.mpc.regions import (
    FACES,
    REGIONS,
    Site,
    cover,
    grow,
    holds,
    reach_of,
)
from coco_ros.systems.freeflyer.mpc.slots import SLOT_FACES, SLOTS, SPARE, pose_traffic
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, STEP, Scale
from coco_ros.systems.freeflyer.route.reference import time_route
from coco_ros.systems.freeflyer.world.geometry import bounds_of, list_in
from coco_ros.systems.freeflyer.world.solids import line_gap, separation
from coco_ros.systems.freeflyer.world.traffic import Traffic

#: Room that regions leave around the expected path, in the model's units; and more, to dodge in.
_PAD, _DODGING_PAD = 0.6, 2.0
#: The most regions that follow the route. The others hold the last plan, and ways to dodge.
_ALONG_ROUTE = 4
#: The axes turn with a wall where the route has less than this to spare, in the model's units.
_TIGHT = 0.08
#: The steps in which targets on a course come to rest.
_STOPPING = 5


class Posed(NamedTuple):
    """The model's axes as rows, the last plan's states in them, and the parameters."""

    axes: Array
    guess: Array
    velocity: Array
    speed_limits: Array
    targets: Array
    regions: Array
    target_regions: Array
    traffic: Array

    @classmethod
    def blank(cls) -> "Posed":
        """Room for `pose` to write in."""
        return cls(
            axes=np.eye(2),
            guess=np.zeros((HORIZON + 1, 4)),
            velocity=np.zeros(2),
            speed_limits=np.zeros(HORIZON),
            targets=np.zeros((HORIZON, 2)),
            regions=np.zeros((REGIONS, FACES)),
            target_regions=np.zeros(HORIZON),
            traffic=np.zeros((SLOTS * (HORIZON + 1), SLOT_FACES)),
        )


@light_entry
def pose(
    state: Array,
    route: Array,
    solids: Array,
    now: float,
    last: Flown,
    course: Flown,
    unnamed: tuple[Unnamed, Unnamed, Unnamed],
) -> None:
    """Fill a `Posed`. `last` is the plan before. A `course` with any knots replaces the route."""
    traffic, scale, posed = Traffic(*unnamed[0]), Scale(*unnamed[1]), Posed(*unnamed[2])
    # A light entry cannot make or receive a new array, so the work is in a function of its own.
    _pose(state, route, solids, now, (last, course), traffic, scale, posed)


@allocating
def _pose(
    state: Array,
    route: Array,
    solids: Array,
    now: float,
    flown: tuple[Flown, Flown],
    traffic: Traffic,
    scale: Scale,
    posed: Posed,
) -> None:
    last, course = flown
    targets = time_route(route, state, scale, posed.speed_limits)
    if len(course[0]):
        _aim_along(course, state, scale, targets)
    expected, dodges = expected_states(last, state, scale), len(traffic.motions) > 0
    _pose_regions(solids, state, targets, expected, scale, dodges, posed)
    pose_traffic(traffic, now, state, (targets, expected), scale, posed.axes, posed.traffic)
    _turn(posed.axes, targets, posed.targets)
    _turn(posed.axes, expected.reshape(-1, 2), posed.guess.reshape(-1, 2))
    posed.velocity[0], posed.velocity[1] = posed.guess[0, 2], posed.guess[0, 3]


@allocating
def expected_states(last: Flown, now: Array, scale: Scale) -> Array:
    """The last plan at the next one's knots, in the model's units, from `now` at the origin."""
    times, states, accelerations, since = last
    scaled = np.empty((HORIZON + 1, 4))
    for k in range(HORIZON + 1):
        x, y, vx, vy = now[0], now[1], now[2], now[3]
        if k:
            x, y, vx, vy = state_at(times, states, accelerations, since + k * scale.step)
        scaled[k, 0], scaled[k, 1] = (x - now[0]) / scale.length, (y - now[1]) / scale.length
        scaled[k, 2], scaled[k, 3] = vx / scale.speed, vy / scale.speed
    return scaled


@compiled
def _aim_along(course: Flown, now: Array, scale: Scale, targets: Array) -> None:
    """Targets that keep the course's time, until they must slow down to end at rest."""
    times, states, accelerations, since = course
    for k in range(HORIZON):
        slowed = max(k + 1 - (HORIZON - _STOPPING), 0) ** 2 / (2 * _STOPPING)
        x, y, _, _ = state_at(times, states, accelerations, since + (k + 1 - slowed) * scale.step)
        targets[k, 0], targets[k, 1] = (x - now[0]) / scale.length, (y - now[1]) / scale.length


@compiled
def _turn(axes: Array, points: Array, turned: Array) -> None:
    for row in range(len(points)):
        for axis in range(2):
            turned[row, axis] = axes[axis, 0] * points[row, 0] + axes[axis, 1] * points[row, 1]


@compiled
def _heading(site: Site, path: Array, length: float) -> float:
    """The direction of the first tight spot's wall, or else that of the path's start."""
    least, heading = _TIGHT * length, math.atan2(path[6, 1] - path[2, 1], path[6, 0] - path[2, 0])
    for row in range(2, len(path) - 2, 2):
        ax, ay = site.x + path[row, 0], site.y + path[row, 1]
        bx, by = site.x + path[row + 2, 0], site.y + path[row + 2, 1]
        for solid in range(len(site.near)):
            if line_gap(site.solids, site.near[solid], ax, ay, bx, by) < site.needs[solid] + least:
                distance, nx, ny = separation(site.solids, site.near[solid], ax, ay, bx, by)
                if distance < site.needs[solid] + least:
                    least, heading = distance - site.needs[solid], math.atan2(nx, -ny)
        least = 0.85 * least if least < _TIGHT * length else least
    return heading


@allocating
def _pose_regions(
    solids: Array,
    state: Array,
    targets: Array,
    expected: Array,
    scale: Scale,
    dodges: bool,
    posed: Posed,
) -> None:
    """The model's axes, the regions, and which region each step to the targets is in.

    `targets` and the `expected` states of the last plan are in the model's units, but not turned.
    """
    keep_out, length, footing = scale.keep_out, scale.length, footing_of(state, scale)
    paths = np.zeros((2, 2 * HORIZON + 1, 2))
    for k in range(HORIZON):
        for axis in range(2):
            paths[0, 2 * k + 2, axis] = targets[k, axis] * length
            paths[0, 2 * k + 1, axis] = (paths[0, 2 * k, axis] + paths[0, 2 * k + 2, axis]) / 2
            paths[1, 2 * k + 1, axis] = (
                expected[k, axis] + STEP / 2 * expected[k, 2 + axis]
            ) * length
            paths[1, 2 * k + 2, axis] = expected[k + 1, axis] * length
    points, pad = paths.reshape(-1, 2), (_DODGING_PAD if dodges else _PAD) * length
    # A region's corners stick out beyond the box round the points.
    left, right, bottom, top = bounds_of(points, 0.0)
    out = 1.03 * pad + 0.2 * max(right - left, top - bottom) + keep_out
    box = (
        state[0] + left - out,
        state[0] + right + out,
        state[1] + bottom - out,
        state[1] + top + out,
    )
    found = np.empty(len(solids), np.int32)
    near = found[: list_in(solids, box, found)]
    normals, window, needs = np.empty((FACES, 2)), np.zeros(FACES), np.empty(len(near))
    for solid in range(len(near)):
        needs[solid] = allowed_distance(solids, near[solid], keep_out, footing)
    scratch = (np.empty(FACES), np.empty((len(near), 3)))
    site = Site(solids, near, needs, state[0], state[1], normals, window, *scratch)

    heading = _heading(site, paths[0], length)
    for face in range(FACES):
        angle = heading + 2 * math.pi * face / FACES
        normals[face, 0], normals[face, 1] = math.cos(angle), math.sin(angle)
    reach_of(normals, points, window)
    for face in range(FACES):
        window[face] += pad

    regions = posed.regions
    count = cover(site, paths[0], regions, 0, _ALONG_ROUTE, posed.target_regions)
    count = cover(site, paths[1], regions, count, REGIONS, np.empty(HORIZON))
    if dodges:
        count = _add_lay_bys(site, regions, count, 0.6 * pad, paths[0, :2])
    for region in range(REGIONS):
        for face in range(FACES):
            regions[region, face] = regions[region, face] / length if region < count else -SPARE
    for axis in range(2):
        posed.axes[0, axis], posed.axes[1, axis] = normals[0, axis], normals[FACES // 4, axis]


@compiled
def _add_lay_bys(site: Site, regions: Array, count: int, distance: float, line: Array) -> int:
    """Regions along straight ways out from the robot, where there are none yet."""
    for face in (4, 12, 8, 2, 14, 6, 10):
        line[1, 0], line[1, 1] = distance * site.normals[face, 0], distance * site.normals[face, 1]
        is_new = count < REGIONS
        for region in range(count):
            is_new = is_new and not holds(site.normals, regions[region], line[1:])
        if is_new and grow(site, line, regions[count]):
            count += 1
    return count
