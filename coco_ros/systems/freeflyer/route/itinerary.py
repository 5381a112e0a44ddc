"""The points that the robot has yet to visit. The last of them is the goal."""

import math

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array

MAX_WAYPOINTS = 100_000
#: A route is searched through at least this many of the next points.
_LEAST_STOPS = 32
#: Seconds over which small moves of the goal are averaged.
_SETTLING = 1.0


class Itinerary:
    """A point that moves by less than `tolerance` metres is the same point, measured again."""

    def __init__(self, points: Array, tolerance: float) -> None:
        self.points, self.passed = points, 0
        #: Where the route ends: the goal, without its jitter.
        self.aim = points[-1]
        self._tolerance, self._time, self._is_settled = tolerance, math.inf, True

    @property
    def goal(self) -> Array:
        """The last point, as it was last given."""
        return np.asarray(self.points[-1])

    @property
    def left(self) -> Array:
        """The points that have not been passed. The goal never is."""
        return self.points[self.passed :]

    def ends_near(self, position: list[float]) -> bool:
        """Whether only the goal is left, and that is within the tolerance."""
        is_last = self.passed == len(self.points) - 1
        return is_last and math.dist(position, self.points[-1].tolist()) <= self._tolerance

    def revise(self, points: Array, reach: float) -> bool:
        """Take the points if they are these again, with the goal moved by at most `reach`."""
        if points.shape != self.points.shape or math.dist(points[-1], self.goal) > reach:
            return False
        if np.abs(points[:-1] - self.points[:-1]).max(initial=0) > self._tolerance:
            return False
        self.points, self._is_settled = points, False
        return True

    def settle(self, time: float) -> bool:
        """Move the aim towards the goal. Returns whether it moved."""
        elapsed, self._time = max(time - self._time, 0.0), time
        if self._is_settled or not (lag := math.dist(self.aim, self.goal)):
            self._is_settled = True
            return False
        kept = min(math.exp(-elapsed / _SETTLING), self._tolerance / 2 / lag)
        is_noise = 1e-3 * self._tolerance < lag < self._tolerance
        self.aim = self.goal + is_noise * kept * (self.aim - self.goal)
        return True

    def next_stops(self, length: float) -> Array:
        """Rows (x, y, number) of the next points, enough for a route of `length` metres."""
        left = self.left
        marks = np.cumsum(np.hypot(*np.diff(left, axis=0).T))
        count = min(max(int(marks.searchsorted(length)) + 2, _LEAST_STOPS), len(left))
        stops = np.column_stack([left[:count], self.passed + np.arange(count)])
        if count == len(left):
            stops[-1, :2] = self.aim
        return stops

    def name(self, number: int) -> str:
        """A point, for a message."""
        x, y = self.points[number]
        title = "the goal" if number == len(self.points) - 1 else f"waypoint {number + 1}"
        return f"{title} ({x:g}, {y:g})"
