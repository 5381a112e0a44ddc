"""Check a plan's whole curve against the obstacles as they were given, without the model."""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import (
    Unnamed,
    allocating,
    compiled,
    entry,
    inlined,
    light_entry,
)
from coco_ros.systems.freeflyer.mpc.plan import fly_controls
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, Scale
from coco_ros.systems.freeflyer.world.geometry import bounds_of, list_in
from coco_ros.systems.freeflyer.world.solids import line_gap, separation
from coco_ros.systems.freeflyer.world.traffic import SOLIDS_END, Traffic, forecast

#: Metres by which the chords that stand for a curve may stray from it.
FINE = 2e-5

State = tuple[float, float, float, float]
Footing = tuple[float, float, float, float]


@compiled
def footing_of(state: Array, scale: Scale) -> Footing:
    """What a plan may come no closer than: the robot's position and, at a crawl, its drift.

    Without the drift, a robot resting in a margin would have no plan whenever noise pointed its
    velocity inwards.
    """
    x, y, dx, dy = state[0], state[1], state[2] * scale.step / 2, state[3] * scale.step / 2
    crawls = math.hypot(dx, dy) <= max(scale.margin / 10, 1e-4)
    return x, y, x + crawls * dx, y + crawls * dy


@compiled
def allowed_distance(solids: Array, i: int, distance: float, footing: Footing) -> float:
    """`distance`, or the less that the robot has now, unless the solid holds its centre."""
    ax, ay, bx, by = footing
    if line_gap(solids, i, ax, ay, bx, by) >= distance:
        return distance
    now = separation(solids, i, ax, ay, bx, by)[0]
    return float(min(distance, now) if now > 0 else distance)


@inlined
def seen_from(shifts: Array, k: int, state: State, span: float) -> State:
    """A state, as seen from a shape that moves from row k of `shifts` to the next in `span`."""
    vx, vy = (shifts[k + 1, 0] - shifts[k, 0]) / span, (shifts[k + 1, 1] - shifts[k, 1]) / span
    return state[0] - shifts[k, 0], state[1] - shifts[k, 1], state[2] - vx, state[3] - vy


@inlined
def step_room(
    solids: Array,
    i: int,
    start: State,
    acceleration: tuple[float, float],
    span: float,
    needs: tuple[float, float],
    precision: float,
) -> float:
    """The metres that one step has to spare, up to 0. `needs` are those at its two ends."""
    (x, y, vx, vy), (ax, ay) = start, acceleration
    sag, most = math.sqrt(ax * ax + ay * ay) * span * span / 8, max(needs[0], needs[1])
    end_x, end_y = x + (vx + ax * span / 2) * span, y + (vy + ay * span / 2) * span
    if line_gap(solids, i, x, y, end_x, end_y) >= most + sag:
        return 0.0
    if separation(solids, i, x, y, end_x, end_y)[0] >= most + sag:
        return 0.0
    pieces = int(min(math.sqrt((sag + abs(needs[1] - needs[0]) / 16) / precision), 400.0)) + 1
    room, from_x, from_y = 0.0, x, y
    for piece in range(1, pieces + 1):
        time = span * piece / pieces
        to_x, to_y = x + (vx + ax * time / 2) * time, y + (vy + ay * time / 2) * time
        need = needs[0] + (needs[1] - needs[0]) * (piece - 0.5) / pieces
        room = min(room, separation(solids, i, from_x, from_y, to_x, to_y)[0] - need)
        from_x, from_y = to_x, to_y
    return room


@allocating
def _still_room(
    solids: Array,
    distance: float,
    footing: Footing,
    times: Array,
    states: Array,
    accelerations: Array,
) -> float:
    """Minus the most that a plan lacks of its `allowed_distance` from a solid, or 0."""
    bulge = 0.0
    for k in range(len(times) - 1):
        span = times[k + 1] - times[k]
        bulge = max(
            bulge, math.sqrt(accelerations[k, 0] ** 2 + accelerations[k, 1] ** 2) * span**2 / 8
        )
    found, room = np.empty(len(solids), np.int32), 0.0
    for i in found[: list_in(solids, bounds_of(states, distance + bulge), found)]:
        need = allowed_distance(solids, i, distance, footing)
        for k in range(max(len(times) - 1, 1)):
            start = (states[k, 0], states[k, 1], states[k, 2], states[k, 3])
            span = times[min(k + 1, len(times) - 1)] - times[k]
            push = (accelerations[k, 0], accelerations[k, 1])
            room = min(room, step_room(solids, i, start, push, span, (need, need), FINE))
    return room


@allocating
def _moving_room(
    traffic: Traffic,
    now: float,
    scale: Scale,
    tight: bool,
    times: Array,
    states: Array,
    accelerations: Array,
) -> float:
    """The same for traffic. A shortfall counts for less the later it comes."""
    distance, trust = (scale.least_keep_out, 0.0) if tight else (scale.keep_out, 1.0)
    # The rest at the end must be safe for as long as a new plan would last.
    horizon = HORIZON * scale.step
    knots = np.empty(len(times) + (times[-1] < horizon - 1e-6))
    for k in range(len(knots)):
        knots[k] = times[k] if k < len(times) else horizon
    table = forecast(traffic.motions, traffic.paths, now, knots)
    return _room_in_forecast(traffic, table, (distance, trust), knots, states, accelerations)


@compiled
def _room_in_forecast(
    traffic: Traffic,
    table: Array,
    wanted: tuple[float, float],
    knots: Array,
    states: Array,
    accelerations: Array,
) -> float:
    """`wanted` is the distance to keep, and the share of the doubt that comes on top."""
    (distance, trust), room, first = wanted, 0.0, 0
    for shape in range(len(table)):
        rows, last = table[shape], int(traffic.motions[shape, SOLIDS_END])
        for k in range(len(knots) - 1):
            span = knots[k + 1] - knots[k]
            start = seen_from(
                rows, k, (states[k, 0], states[k, 1], states[k, 2], states[k, 3]), span
            )
            push = (accelerations[k, 0], accelerations[k, 1])
            needs = (distance + trust * rows[k, 2], distance + trust * rows[k + 1, 2])
            for i in range(first, last):
                lack = step_room(traffic.solids, i, start, push, span, needs, FINE)
                room = min(room, lack * (1 - 0.75 * knots[k] / knots[-1]))
        first = last
    return room


@entry
def rooms_of(
    solids: Array,
    distance: float,
    traffic: Traffic,
    now: float,
    tight: bool,
    scale: Scale,
    times: Array,
    states: Array,
    accelerations: Array,
) -> tuple[float, float]:
    """Minus the most that a plan lacks of `distance` from the solids, and of its room in traffic.

    That room is the keep-out and the forecast's doubt or, if `tight`, the least keep-out alone.
    """
    footing = footing_of(states[0], scale)
    return (
        _still_room(solids, distance, footing, times, states, accelerations),
        _moving_room(traffic, now, scale, tight, times, states, accelerations),
    )


@light_entry
def fly_and_check(
    controls: Array,
    state: Array,
    axes: Array,
    solids: Array,
    now: float,
    unnamed: tuple[Unnamed, Unnamed, Unnamed],
) -> float:
    """Fill a new plan with `fly_controls`, and return the less of its `rooms_of`."""
    traffic, scale = Traffic(*unnamed[0]), Scale(*unnamed[1])
    times, states, accelerations = unnamed[2]
    fly_controls(controls, state, axes, scale, states, accelerations)
    still, moving = rooms_of(
        solids, scale.keep_out, traffic, now, False, scale, times, states, accelerations
    )
    return min(still, moving)
