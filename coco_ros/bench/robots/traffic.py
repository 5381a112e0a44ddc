"""Fresh traffic scenes, each with the duration of a flight that a search on a lattice has found."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.world.random_scenes import random_traffic

#: Metres that the known flight has to spare, at every half second.
SPARE = 0.1
#: Each second, the velocity changes by up to one of this many notches of the limit, on each axis.
_NOTCHES = 3
_LONGEST = 60  # Seconds.
_STREAM = 0x7AFF1C  # Keeps these scenes apart from those of training.


def fresh_scenes(seed: int, discs: int | None = None) -> Iterator[Scene]:
    """Rooms of `random_traffic` that are known to be crossable."""
    for number in itertools.count():
        scene = random_traffic(np.random.default_rng([_STREAM, seed, number]), discs)
        if (seconds := quickest_flight(scene)) is not None:
            yield replace(scene, known_time=seconds)


def as_line(scene: Scene) -> str:
    """Such a scene as a line of a scene file."""
    assert scene.workspace is not None
    discs = [
        {
            "type": "cylinder",
            "center": disc.points[0].tolist(),
            "size": [disc.radius],
            "velocity": disc.velocity.tolist(),
        }
        for disc in scene.shapes
    ]
    fields = {name: getattr(scene, name).tolist() for name in ("start", "goal", "workspace")}
    fields.update(obstacles=scene.boxes.tolist(), shapes=discs, known_time=scene.known_time)
    return json.dumps(fields)


def quickest_flight(scene: Scene) -> float | None:
    """Whole seconds from rest at the start to rest at the goal, among boxes and moving discs.

    A set of places is the bits of one integer, so that a move is a shift.
    """
    assert scene.workspace is not None
    cell, room = scene.robot.speed_limit / _NOTCHES / 2, scene.robot.radius + SPARE
    # The walls' keep-out is wider than any move, so no shift wraps round to a free place.
    xs, ys = (
        start + cell * np.arange((low - start) // cell, (high - start) // cell + 1)
        for start, (low, high) in zip(scene.start, scene.workspace.reshape(2, 2), strict=True)
    )
    places = np.stack(np.meshgrid(xs, ys), axis=-1)
    still = clearance(places, scene.boxes, scene.workspace).reshape(len(ys), -1) >= room

    def free_at(time: float) -> int:
        free = still.copy()
        for disc in scene.shapes:
            (x, y), reach = disc.points[0] + time * disc.velocity, disc.radius + room
            rows = slice(*ys.searchsorted([y - reach, y + reach]))
            free[rows] &= (xs - x) ** 2 + (ys[rows, None] - y) ** 2 >= reach**2
        return _bits(free)

    def shifted(bits: int, right: int, up: int) -> int:
        count = right + up * len(xs)
        return bits << count if count >= 0 else bits >> -count

    start = _bits(np.linalg.norm(places - scene.start, axis=2) < cell / 2)
    # From rest to rest it moves by an even number of cells.
    goal = _bits(np.abs(places - scene.goal).max(axis=2) <= cell)
    notches = itertools.product(range(-_NOTCHES, _NOTCHES + 1), repeat=2)
    reached = {velocity: 0 for velocity in notches if math.hypot(*velocity) <= _NOTCHES}
    reached[0, 0] = start
    for second in range(_LONGEST):
        midway, there = free_at(second + 0.5), free_at(second + 1)
        halves = {velocity: shifted(bits, *velocity) & midway for velocity, bits in reached.items()}
        for vx, vy in reached:
            before = 0
            for ax, ay in itertools.product((-1, 0, 1), repeat=2):
                before |= halves.get((vx - ax, vy - ay), 0)
            reached[vx, vy] = shifted(before, vx, vy) & there
        if reached[0, 0] & goal:
            return second + 1.0
    return None


def _bits(cells: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(cells, bitorder="little").tobytes(), "little")
