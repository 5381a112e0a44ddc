"""How much room one stage of a course lacks. A stage is a few steps at one acceleration."""

import math
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.jit import allocating, compiled
from coco_ros.systems.freeflyer.mpc.clearance import (
    State,
    allowed_distance,
    footing_of,
    seen_from,
    step_room,
)
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, Scale
from coco_ros.systems.freeflyer.world.geometry import Indices, list_in
from coco_ros.systems.freeflyer.world.solids import box_gap, line_gap, point_separation
from coco_ros.systems.freeflyer.world.traffic import GROWTH, SOLIDS_END, Traffic, forecast

#: The steps in a stage, and the stages from now to the end of a course.
STAGE, STAGES = 3, 18
#: Lacking room for doubt weighs 1. Lacking the keep-out weighs more, and most from still solids.
SURE, STILL = 4.0, 16.0
#: Room beyond a plan's, in the model's units: after a plan; and on a course that plans must follow.
_SPARE, _SPARE_TO_FOLLOW = 0.04, 0.12
#: How far the chords that stand for a stage may stray from it, in the model's units.
_PRECISION = 0.004


class Field(NamedTuple):
    """The obstacles within a course's reach."""

    solids: Array
    near: Indices
    #: The distance to keep from each of `near`.
    needs: Array
    #: The direction away from the solid that is nearest to the start.
    normal: tuple[float, float]
    traffic: Traffic
    #: For each shape, at the start of each stage: its shift (x, y), and the distance to keep.
    table: Array
    scale: Scale
    #: What `gather_close` found: places in `near`; and rows (shape, its solid).
    close_still: Indices
    close_moving: Indices


@allocating
def field_of(
    state: Array,
    stage: int,
    solids: Array,
    traffic: Traffic,
    now: float,
    scale: Scale,
    caution: float,
) -> Field:
    """For courses from `state` at the start of `stage`.

    Doubt would soon fill any room. So it grows by at most `caution` metres past a plan's end, and
    by at most the model's unit of length in all.
    """
    times = np.empty(STAGES + 1)
    for k in range(STAGES + 1):
        times[k] = k * STAGE * scale.step
    table = forecast(traffic.motions, traffic.paths, now, times)
    spare = (_SPARE if stage else _SPARE_TO_FOLLOW) * scale.length
    for shape in range(len(table)):
        growth = traffic.motions[shape, GROWTH]
        most = min(growth * HORIZON * scale.step + caution, scale.length)
        for k in range(STAGES + 1):
            doubt = max(table[shape, k, 2] - max(growth * times[k] - most, 0.0), 0.0)
            table[shape, k, 2] = scale.keep_out + doubt + spare * min(k / 2, 1.0)
    out = times[STAGES - stage] * max(math.hypot(state[2], state[3]), scale.speed) + scale.keep_out
    box = (state[0] - out, state[0] + out, state[1] - out, state[1] + out)
    found = np.empty(len(solids), np.int32)
    near = found[: list_in(solids, box, found)]
    needs, footing = np.empty(len(near)), footing_of(state, scale)
    nearest, normal = math.inf, (1.0, 0.0)
    for n in range(len(near)):
        needs[n] = allowed_distance(solids, near[n], scale.keep_out, footing)
        distance, nx, ny = point_separation(solids, near[n], state[0], state[1])
        if distance < nearest:
            nearest, normal = distance, (nx, ny)
    close = (np.empty(len(near), np.int32), np.empty((len(traffic.solids), 2), np.int32))
    return Field(solids, near, needs, normal, traffic, table, scale, *close)


@compiled
def gather_close(field: Field, start: State, stage: int) -> tuple[int, int]:
    """List the solids that any stage from `start` could come near. Counts the still and moving."""
    (x, y, vx, vy), table, still, moving, first = start, field.table, 0, 0, 0
    reach = STAGE * field.scale.step * max(field.scale.speed, math.sqrt(vx * vx + vy * vy))
    for n in range(len(field.near)):
        if box_gap(field.solids, field.near[n], x, x, y, y) < reach + field.needs[n]:
            field.close_still[still], still = n, still + 1
    for shape in range(len(table)):
        ax, ay = x - table[shape, stage, 0], y - table[shape, stage, 1]
        bx, by = x - table[shape, stage + 1, 0], y - table[shape, stage + 1, 1]
        need = max(table[shape, stage, 2], table[shape, stage + 1, 2])
        last = int(field.traffic.motions[shape, SOLIDS_END])
        for i in range(first, last):
            if line_gap(field.traffic.solids, i, ax, ay, bx, by) < reach + need:
                field.close_moving[moving, 0], field.close_moving[moving, 1] = shape, i
                moving += 1
        first = last
    return still, moving


@compiled
def stage_lack(
    field: Field, start: State, push: tuple[float, float], stage: int, still: int, moving: int
) -> float:
    """The weighted metres that it lacks at worst; infinite past half a still margin.

    A lack in traffic counts for less the later it comes.
    """
    scale, lack = field.scale, 0.0
    span, precision = STAGE * scale.step, _PRECISION * scale.length
    for n in field.close_still[:still]:
        need = field.needs[n]
        room = step_room(field.solids, field.near[n], start, push, span, (need, need), precision)
        if need + room < min(need, scale.least_keep_out) - precision:
            return math.inf
        lack = max(lack, -STILL * room)
    for n in range(moving):
        rows, i = field.table[field.close_moving[n, 0]], field.close_moving[n, 1]
        seen, needs = seen_from(rows, stage, start, span), (rows[stage, 2], rows[stage + 1, 2])
        room = step_room(field.traffic.solids, i, seen, push, span, needs, precision)
        room += SURE * min(room + needs[1] - scale.keep_out, 0.0)
        lack = max(lack, -room * (1 - stage / STAGES / 2))
    return lack
