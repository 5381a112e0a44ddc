"""Remember what has blocked the route, so that obstacles that come and go do not steer the robot.

This only chooses between routes. Plans always avoid every obstacle that is there now.
"""

import math
from dataclasses import dataclass

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.world.geometry import first_near
from coco_ros.systems.freeflyer.world.solids import WIDTH

#: Seconds. Obstacles are restless while they change more often than this.
_CALM = 1.5
#: Seconds for which a distant blockage among restless obstacles is given the chance to go.
_BENEFIT_OF_DOUBT = 0.6
#: A blocker is avoided until it has been gone for this many seconds, or times its last absence.
_LEAST_MEMORY, _ABSENCES = 3.0, 3.0
_MOST_REMEMBERED = 32


@dataclass
class _Blocker:
    solid: Array
    place: Array
    memory: float
    seen_at: float


class Blockages:
    """A blockage's `place` is a point of the route that is within `distance` of a solid."""

    def __init__(self, distance: float) -> None:
        self._distance = distance
        self._changes = (-math.inf, -math.inf)
        self._doubted: tuple[Array, float] | None = None
        self._blockers: list[_Blocker] = []
        self._shortcut_at: float | None = None

    def note_change(self, time: float) -> None:
        """The obstacles have changed."""
        self._changes = (self._changes[1], time)

    def note_shortcut(self, time: float) -> None:
        """The robot has turned into a way that opened."""
        self._shortcut_at = time

    def are_restless(self, time: float) -> bool:
        """Whether the obstacles have lately changed again and again."""
        before, last = self._changes
        return last - before < _CALM and time - last < _CALM

    def may_pass(self, solids: Array, place: Array, time: float) -> bool:
        """Whether a blockage is so new that it may be noise."""
        if self._doubted is None or first_near(solids, self._doubted[0], self._distance) < 0:
            self._doubted = (place, time)
        return self.are_restless(time) and time - self._doubted[1] < _BENEFIT_OF_DOUBT

    def note_clear(self) -> None:
        """Nothing blocks the route."""
        self._doubted = None

    def note_detour(self, solid: Array, place: Array, time: float) -> None:
        """The route is given up for this solid, which is remembered if it may come and go."""
        opened_at, self._shortcut_at, self._doubted = self._shortcut_at, None, None
        if opened_at is None and not self.are_restless(time):
            return
        memory = max(_LEAST_MEMORY, 0 if opened_at is None else _ABSENCES * (time - opened_at))
        for earlier in self._blockers:
            if time - earlier.seen_at > earlier.memory and (earlier.solid == solid).all():
                memory = max(memory, 2 * earlier.memory)
        self._blockers = [
            *self._blockers[1 - _MOST_REMEMBERED :],
            _Blocker(solid, place, memory, time),
        ]

    def remembered(self, solids: Array, time: float) -> Array:
        """The solids that a route had better avoid, though they may be gone."""
        kept = [each for each in self._blockers if time - each.seen_at <= each.memory]
        for blocker in kept:
            if first_near(solids, blocker.place, self._distance) >= 0:
                blocker.seen_at = time
        return np.reshape([blocker.solid for blocker in kept], (-1, WIDTH))
