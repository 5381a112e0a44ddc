"""Moving obstacles, and where they are expected."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.jit import allocating, compiled, entry, inlined
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.shapes import SPEED_DOUBT, Shape
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS, moved

MAX_MOVING = 1000
#: Columns of `motions`. A shape's solids and its path's points each end where the next one's start.
_TIME, _AGES, _VX, _VY, GROWTH, _TOP_SPEED, SOLIDS_END, _PATH_END = range(8)


class Traffic(NamedTuple):
    """Each shape has a row of `motions`, and some rows of `solids` and of `paths`."""

    solids: Array
    motions: Array
    paths: Array

    @classmethod
    def of(cls, shapes: Sequence[Shape]) -> "Traffic":
        """A shape with no time of its own has NaN, until `dated`. Raises ParameterError."""
        if len(shapes) > MAX_MOVING:
            raise ParameterError(
                f"{len(shapes)} moving shapes are over the limit of {MAX_MOVING}; send the nearest"
            )
        motions, solids, points = [], 0, 0
        for shape in shapes:
            solids, points = solids + len(shape.solids), points + len(shape.moves_by)
            growth = SPEED_DOUBT * shape.top_speed if shape.growth is None else shape.growth
            clock = (math.nan, 0) if shape.time is None else (shape.time, 1)
            speeds = (*shape.velocity.tolist(), growth, shape.top_speed)
            motions.append((*clock, *speeds, solids, points))
        return cls(
            np.concatenate([NO_SOLIDS, *(shape.solids for shape in shapes)]),
            np.array(motions, dtype=np.float64).reshape(-1, _PATH_END + 1),
            np.concatenate([np.empty((0, 3)), *(shape.moves_by for shape in shapes)]),
        )

    def dated(self, time: float) -> "Traffic":
        """With `time` for each shape that has none."""
        motions = self.motions.copy()
        motions[motions[:, _AGES] == 0, _TIME] = time
        return self._replace(motions=motions)

    def slower_than(self, speed: float, time: float) -> Array:
        """The solids of the shapes that are no faster than `speed`, where they are at `time`."""
        shifts = _shifts(self.motions, self.paths, time)
        counts = np.diff(self.motions[:, SOLIDS_END], prepend=0).astype(np.int64)
        is_slow = (self.motions[:, _TOP_SPEED] <= speed).repeat(counts)
        return moved(self.solids, shifts.repeat(counts, axis=0))[is_slow]


NO_TRAFFIC = Traffic.of([])


class World(NamedTuple):
    """All obstacles, and the time for which a plan starts among them."""

    solids: Array
    traffic: Traffic = NO_TRAFFIC
    now: float = 0.0


@inlined
def _shift(motion: Array, path: Array, seconds: float) -> tuple[float, float]:
    for row in range(1, len(path)):
        if seconds < path[row, 0]:
            left = (path[row, 0] - max(seconds, 0.0)) / (path[row, 0] - path[row - 1, 0])
            x, y = path[row, 1], path[row, 2]
            return x + left * (path[row - 1, 1] - x), y + left * (path[row - 1, 2] - y)
    beyond = seconds - path[-1, 0]
    return path[-1, 1] + beyond * motion[_VX], path[-1, 2] + beyond * motion[_VY]


@entry
def _shifts(motions: Array, paths: Array, now: float) -> Array:
    shifts, first = np.empty((len(motions), 2)), 0
    for shape in range(len(motions)):
        motion, last = motions[shape], int(motions[shape, _PATH_END])
        shifts[shape, 0], shifts[shape, 1] = _shift(motion, paths[first:last], now - motion[_TIME])
        first = last
    return shifts


@allocating
def forecast(motions: Array, paths: Array, now: float, times: Array) -> Array:
    """For each shape and each of the `times` from `now`: its shift (x, y), and the doubt (m).

    The doubt includes how far a path strays between two of the times, so that the shape is always
    within the interpolated doubt of the interpolated shift.
    """
    table = np.zeros((len(motions), len(times), 3))
    _fill_forecast(motions, paths, now, times, table)
    return table


@compiled
def _fill_forecast(motions: Array, paths: Array, now: float, times: Array, table: Array) -> None:
    first = 0
    for shape in range(len(motions)):
        motion, rows = motions[shape], table[shape]
        path, age = paths[first : int(motion[_PATH_END])], now - motion[_TIME]
        first, point = first + len(path), 1
        for k in range(len(times)):
            rows[k, 0], rows[k, 1] = _shift(motion, path, age + times[k])
            while point < len(path) and path[point, 0] < age + times[k]:
                if k > 0:
                    back = (age + times[k] - path[point, 0]) / (times[k] - times[k - 1])
                    x = rows[k, 0] + back * (rows[k - 1, 0] - rows[k, 0]) - path[point, 1]
                    y = rows[k, 1] + back * (rows[k - 1, 1] - rows[k, 1]) - path[point, 2]
                    for end in range(k - 1, k + 1):
                        rows[end, 2] = max(rows[end, 2], math.hypot(x, y))
                point += 1
        for k in range(len(times)):
            rows[k, 2] += motion[GROWTH] * abs(motion[_AGES] * age + times[k])
