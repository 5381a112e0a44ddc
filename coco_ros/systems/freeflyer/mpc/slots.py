"""The moving obstacles that the model holds, each as an octagon at every knot of a plan."""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import allocating, compiled
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, REACH, STEP, Scale
from coco_ros.systems.freeflyer.world.solids import support
from coco_ros.systems.freeflyer.world.traffic import SOLIDS_END, Traffic, forecast

#: The moving obstacles that the model holds, and the faces of each.
SLOTS, SLOT_FACES = 10, 8
_COSINES = np.cos(np.arange(SLOT_FACES) * 2 * np.pi / SLOT_FACES)
#: An offset that no plan can reach, in the model's units.
SPARE = 1.5 * REACH
#: The most that a step's curve strays from its chord, in the model's units.
_SAG = STEP**2 / 8


@allocating
def pose_traffic(
    traffic: Traffic,
    now: float,
    state: Array,
    paths: tuple[Array, Array],
    scale: Scale,
    axes: Array,
    slots: Array,
) -> None:
    """For the SLOTS obstacles that come nearest to `paths`, and each knot: the faces' offsets."""
    times, normals = np.empty(HORIZON + 1), np.empty((SLOT_FACES, 2))
    for k in range(HORIZON + 1):
        times[k] = k * scale.step
    for face in range(SLOT_FACES):
        cosine, sine = _COSINES[face], _COSINES[face - SLOT_FACES // 4]
        for axis in range(2):
            normals[face, axis] = cosine * axes[0, axis] + sine * axes[1, axis]
    table = forecast(traffic.motions, traffic.paths, now, times)
    offsets, threats = np.empty((len(table), HORIZON + 1, SLOT_FACES)), np.empty(len(table))
    _place_faces(traffic, table, normals, state, scale, offsets)
    _rate_threats(offsets, normals, paths[0], paths[1], threats)
    _fill_slots(offsets, threats, slots)


@compiled
def _place_faces(
    traffic: Traffic, table: Array, normals: Array, state: Array, scale: Scale, offsets: Array
) -> None:
    """Half the margin comes on top after the first step, for the next plan to start within."""
    per_metre, first = 1 / scale.length, 0
    for shape in range(len(table)):
        last, rows = int(traffic.motions[shape, SOLIDS_END]), table[shape]
        for face in range(SLOT_FACES):
            nx, ny, reach = normals[face, 0], normals[face, 1], -math.inf
            for i in range(first, last):
                reach = max(reach, support(traffic.solids, i, state[0], state[1], nx, ny))
            for k in range(HORIZON + 1):
                room = scale.keep_out + rows[k, 2] + scale.margin * min(k / 4, 0.5)
                shift = nx * rows[k, 0] + ny * rows[k, 1]
                offsets[shape, k, face] = (reach + shift + room) * per_metre + _SAG
        first = last


@compiled
def _rate_threats(
    offsets: Array, normals: Array, targets: Array, expected: Array, threats: Array
) -> None:
    """How far the targets and the expected path stay outside each octagon."""
    for shape in range(len(offsets)):
        threats[shape] = math.inf
        for k in range(HORIZON + 1):
            aim, to_aim, to_expected = max(k - 1, 0), -math.inf, -math.inf
            for face in range(SLOT_FACES):
                nx, ny, offset = normals[face, 0], normals[face, 1], offsets[shape, k, face]
                to_aim = max(to_aim, nx * targets[aim, 0] + ny * targets[aim, 1] - offset)
                to_expected = max(to_expected, nx * expected[k, 0] + ny * expected[k, 1] - offset)
            threats[shape] = min(threats[shape], to_aim, to_expected)


@compiled
def _fill_slots(offsets: Array, threats: Array, slots: Array) -> None:
    for slot in range(SLOTS):
        worst = 0
        for shape in range(len(threats)):
            worst = shape if threats[shape] < threats[worst] else worst
        is_used, first = slot < len(threats), slot * (HORIZON + 1)
        for k in range(HORIZON + 1):
            for face in range(SLOT_FACES):
                offset = offsets[worst, k, face] if is_used else -SPARE
                slots[first + k, face] = min(max(offset, -SPARE), SPARE)
        if is_used:
            _let_out(slots[first:])
            threats[worst] = math.inf


@compiled
def _let_out(faces: Array) -> None:
    """An octagon's corner may hold a robot that is clear of the shape, so open its nearest face."""
    nearest = 0
    for face in range(SLOT_FACES):
        nearest = face if faces[0, face] < faces[0, nearest] else nearest
    depth = max(faces[0, nearest], 0.0)
    for k in range(3):
        faces[k, nearest] -= depth * min(1.5 - k / 2, 1.0)
