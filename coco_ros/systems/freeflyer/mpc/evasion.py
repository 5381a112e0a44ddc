"""The roomiest of a tree of simple manoeuvres, for when the model gives no plan among traffic.

A manoeuvre makes for three velocities in turn, and then stops. The search ignores the goal and
has no deadline, so it finds a way out of a trap that the last plan leads into.
"""

import math
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.jit import compiled, entry
from coco_ros.systems.freeflyer.mpc.clearance import allowed_distance, footing_of, step_room
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, STEP, Scale
from coco_ros.systems.freeflyer.world.geometry import Indices, list_in
from coco_ros.systems.freeflyer.world.traffic import SOLIDS_END, Traffic, forecast

#: As shares of the speed limit. The first is to stop.
_VELOCITIES = np.array(
    [(0.0, 0.0)]
    + [(math.cos(n * math.pi / 6), math.sin(n * math.pi / 6)) for n in range(12)]
    + [(math.cos(n * math.pi / 3) / 2, math.sin(n * math.pi / 3) / 2) for n in range(6)]
)
#: The knots at which each stage begins. The last is just long enough to stop in.
_STAGES = (0, 3, 6, HORIZON - round(1 / STEP), HORIZON)
#: Room beyond the keep-out that is sought, in the model's units, so that the model can take over.
_SPARE = 0.1
#: Lacking room that is surely needed, rather than room for doubt, weighs this much more.
SURE = 4.0
_PRECISION = 2e-3
#: Steps tested against one solid each, after which the best so far will do.
_MOST_TESTS = 60_000


class _Trial(NamedTuple):
    """The obstacles within reach, and the manoeuvre that is being tried."""

    solids: Array
    near: Indices
    needs: Array
    traffic: Traffic
    #: The forecast at each knot.
    table: Array
    scale: Scale
    states: Array
    accelerations: Array


@compiled
def _room_in_step(trial: _Trial, k: int) -> float:
    """Minus what a step lacks. That counts for less the later it comes."""
    scale, push, table, room, first = trial.scale, trial.accelerations[k], trial.table, 0.0, 0
    x, y, vx, vy = trial.states[k, 0], trial.states[k, 1], trial.states[k, 2], trial.states[k, 3]
    for shape in range(len(table)):
        dx, dy = (
            table[shape, k + 1, 0] - table[shape, k, 0],
            table[shape, k + 1, 1] - table[shape, k, 1],
        )
        start = (
            x - table[shape, k, 0],
            y - table[shape, k, 1],
            vx - dx / scale.step,
            vy - dy / scale.step,
        )
        need = scale.keep_out + table[shape, k + 1, 2] + _SPARE * scale.length * min(k / 3, 1.0)
        last = int(trial.traffic.motions[shape, SOLIDS_END])
        for i in range(first, last):
            lack = step_room(
                trial.traffic.solids, i, start, push, scale.step, (need, need), _PRECISION
            )
            room = min(room, lack + SURE * min(lack + need - scale.least_keep_out, 0.0))
        first = last
    room *= 1 - 0.75 * k / HORIZON
    for i in range(len(trial.near)):
        needs = (trial.needs[i], trial.needs[i])
        lack = step_room(
            trial.solids, trial.near[i], (x, y, vx, vy), push, scale.step, needs, _PRECISION
        )
        room = min(room, 4 * SURE * min(lack + 1e-9, 0.0))
    return room


@compiled
def _fly(trial: _Trial, stage: int, velocity: int, room: float, best: float) -> float:
    """Fill in one stage. Returns the room so far, or anything up to `best` if it is no better."""
    states, step, speed = trial.states, trial.scale.step, trial.scale.speed
    for k in range(_STAGES[stage], _STAGES[stage + 1]):
        if room <= best:
            break
        dvx = _VELOCITIES[velocity, 0] * speed - states[k, 2]
        dvy = _VELOCITIES[velocity, 1] * speed - states[k, 3]
        share = min(STEP * speed / max(math.hypot(dvx, dvy), 1e-300), 1.0)
        for axis in range(2):
            gained = share * (dvy if axis else dvx)
            trial.accelerations[k, axis] = gained / step
            states[k + 1, axis] = states[k, axis] + (states[k, 2 + axis] + gained / 2) * step
            states[k + 1, 2 + axis] = states[k, 2 + axis] + gained
        room = min(room, _room_in_step(trial, k))
    return room


@compiled
def _search(trial: _Trial, chosen: Indices) -> None:
    """Depth first: among the manoeuvres that never turn, and then among all."""
    count, best = len(_VELOCITIES), -math.inf
    left = _MOST_TESTS // (2 * (len(trial.near) + len(trial.traffic.solids)) + 1)
    for turns in range(2):
        for a in range(count):
            after_a = _fly(trial, 0, a, 0.0, best)
            for b in range(count):
                if after_a <= best or (left < 0 if turns else b not in (0, a)):
                    continue
                after_b, left = _fly(trial, 1, b, after_a, best), left - 1
                for c in range(count):
                    if after_b <= best or (left < 0 if turns else c not in (0, b)):
                        continue
                    room, left = _fly(trial, 3, 0, _fly(trial, 2, c, after_b, best), best), left - 2
                    if room > best:
                        best, chosen[0], chosen[1], chosen[2] = room, a, b, c


@entry
def evade(
    state: Array, solids: Array, traffic: Traffic, now: float, scale: Scale, times: Array
) -> tuple[Array, Array]:
    """The states and accelerations, at `times`, of the manoeuvre that lacks the least room."""
    speed = max(math.hypot(state[2], state[3]), scale.speed)
    out, found = times[-1] * speed + scale.keep_out, np.empty(len(solids), np.int32)
    box = (state[0] - out, state[0] + out, state[1] - out, state[1] + out)
    near = found[: list_in(solids, box, found)]
    needs, footing = np.empty(len(near)), footing_of(state, scale)
    for i in range(len(near)):
        needs[i] = allowed_distance(solids, near[i], scale.keep_out, footing)
    states, accelerations = np.zeros((HORIZON + 1, 4)), np.zeros((HORIZON + 1, 2))
    for column in range(4):
        states[0, column] = state[column]
    table, chosen = forecast(traffic.motions, traffic.paths, now, times), np.zeros(4, np.int32)
    trial = _Trial(solids, near, needs, traffic, table, scale, states, accelerations)
    _search(trial, chosen)
    for stage in range(4):
        _fly(trial, stage, chosen[stage], 0.0, -math.inf)
    states[-1, 2] = states[-1, 3] = 0.0
    return states, accelerations
