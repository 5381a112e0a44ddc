"""The flyer's clearance in continuous time, worked out without any of the planner's code."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.sim.outlines import Outline

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from coco_ros.systems.freeflyer.scene import Scene

#: Metres by which the distance to a shape may come out too small.
_PRECISION = 1e-4


class Judge:
    """Follows one flight, arc by arc. It looks again only at what may have come nearest."""

    def __init__(self, scene: Scene) -> None:
        self.boxes, self.outlines = scene.boxes, [Outline(shape) for shape in scene.shapes]
        self._workspace, self._radius = scene.workspace, scene.robot.radius
        self._speeds = np.array([outline.top_speed for outline in self.outlines])
        # Lower bounds on the centre's distances.
        self._least, self._to_boxes = math.inf, -math.inf
        self._to_shapes = np.full(len(self.outlines), -np.inf)

    @property
    def clearance(self) -> float:
        """A lower bound on the least distance (m) so far from the robot's rim to anything."""
        return self._least - self._radius

    def add_boxes(self, boxes: ArrayLike) -> None:
        """These count from now on."""
        self.boxes, self._to_boxes = np.vstack([self.boxes, boxes]), -math.inf

    def watch(
        self,
        time: float,
        state: NDArray[np.float64],
        acceleration: NDArray[np.float64],
        duration: float,
    ) -> None:
        """Take in the arc that leaves `state` at `time`, where the last one ended."""
        speed = math.hypot(*state[2:].tolist()) + math.hypot(*acceleration.tolist()) * duration
        self._to_boxes -= speed * duration
        if self._to_boxes < self._least:
            walls = (self.boxes, self._workspace, self._radius)
            self._to_boxes = arc_clearance(state, acceleration, duration, *walls)
            self._least = min(self._least, self._to_boxes)
        travels = (speed + self._speeds) * duration
        self._to_shapes -= travels
        for index in np.flatnonzero(self._to_shapes < self._least).tolist():
            count = min(math.ceil(travels[index] / _PRECISION / 2), 10_000) + 1
            times = (np.arange(count)[:, None] + 0.5) * duration / count
            points = state[:2] + (state[2:] + acceleration / 2 * times) * times
            nearest = self.outlines[index].distances(points, time + times[:, 0]).min()
            self._to_shapes[index] = bound = float(nearest - travels[index] / count / 2)
            self._least = min(self._least, bound)


def arc_clearance(
    state: ArrayLike,
    acceleration: ArrayLike,
    duration: float,
    boxes: ArrayLike,
    workspace: ArrayLike | None,
    exact_below: float = np.inf,
) -> float:
    """The least distance (m) from the centre to any box or to the workspace's edge.

    It holds over the whole arc that leaves `state` (x, y, vx, vy) under a constant acceleration,
    and is negative if the centre enters a box or leaves the workspace. Boxes and the workspace
    are (xmin, xmax, ymin, ymax). An answer under `exact_below` is exact; a larger one is cheaper,
    and may be too small by the arc's length.
    """
    start, velocity = np.reshape(state, (2, 2))
    # One polynomial in time an axis, highest power first, with the start as origin.
    arc = np.column_stack([np.asarray(acceleration) / 2, velocity, np.zeros(2)])
    sides = np.reshape(boxes, (-1, 2, 2)) - start[:, None]

    turning = np.abs(velocity) < np.abs(2 * arc[:, 0]) * duration
    turns = np.abs(velocity[turning] / (2 * arc[turning, 0]))
    extremes = _positions(arc, np.array([0, duration, *turns]))
    low, high = extremes.min(axis=0), extremes.max(axis=0)

    # The gap between a box and the arc's bounding box is a lower bound on their distance.
    bounds = _signed_length(np.maximum(sides[..., 0] - high, low - sides[..., 1]))
    for index in np.flatnonzero(bounds < exact_below):
        bounds[index] = _distance_to_box(arc, duration, sides[index], turns)
    least = bounds.min(initial=np.inf)
    if workspace is not None:
        edges = np.reshape(workspace, (2, 2)) - start[:, None]
        least = min(least, *(low - edges[:, 0]), *(edges[:, 1] - high))
    return float(least)


def _distance_to_box(
    arc: NDArray[np.float64], duration: float, box: NDArray[np.float64], turns: NDArray[np.float64]
) -> float:
    """The minimum is at an end, at a turn, nearest a corner, or midway between two faces."""
    gaps = [
        [sign * (axis - [0, 0, face]) for sign, face in zip((-1, 1), faces, strict=True)]
        for axis, faces in zip(arc, box, strict=True)
    ]
    equations = [left - right for left, right in gaps]
    for x in gaps[0]:
        for y in gaps[1]:
            equations += [x - y, np.polyder(np.convolve(x, x) + np.convolve(y, y))]
    times = np.concatenate([[0, duration], turns, *(_roots(row, duration) for row in equations)])
    points = _positions(arc, times)
    return float(_signed_length(np.maximum(box[:, 0] - points, points - box[:, 1])).min())


def _roots(polynomial: NDArray[np.float64], duration: float) -> NDArray[np.float64]:
    """Times within the arc that include the polynomial's real roots there."""
    scaled = polynomial * duration ** np.arange(len(polynomial))[::-1]
    # A vanishing leading term would spoil the other roots.
    scaled[np.abs(scaled) < 1e-14 * np.abs(scaled).max()] = 0
    return np.asarray(np.roots(scaled).real.clip(0, 1) * duration)


def _positions(arc: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.vander(times, 3) @ arc.T)


def _signed_length(gaps: NDArray[np.float64]) -> NDArray[np.float64]:
    """A distance from its gaps along x and y; where both are negative, the shallower depth."""
    outside = np.hypot(*np.maximum(gaps, 0).T)
    return np.asarray(outside + np.minimum(gaps.max(axis=1), 0))
