"""Watch for traps that close further ahead than a plan sees, and set a course that avoids them."""

import math
from collections.abc import Iterator

import numpy as np

from coco_ros.systems.freeflyer.mpc.plan import Flown, Plan, straight_stop
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, Scale
from coco_ros.systems.freeflyer.traps.courses import find_course
from coco_ros.systems.freeflyer.traps.stages import STAGE, STAGES
from coco_ros.systems.freeflyer.world.traffic import World

_NO_KNOTS = Plan(np.empty(0), np.empty((0, 4)), np.empty((0, 2)))
NO_COURSE: Flown = (*_NO_KNOTS, 0.0)
#: Steps after which a course is stale, and the route gets another try.
_KEEP_FOR = 2.5
#: Room for doubt beyond a plan's own, in the model's units.
_CAUTION = 0.5
#: Steps of trouble after which that room is given up, or steady traffic might bar a way for ever.
_PATIENCE = STAGE * STAGES
#: Looks are rare beside replans, so the course that one sets may take this much more work.
_EFFORT = 4.0
#: The stages of a course that a manoeuvre may fly before it stops, best first.
_FLOWN = (3, 4, 2, 1)


class Lookout:
    """A plan ends at rest. It leads into a trap if no clear course goes on from there."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget the course and the clock."""
        #: The last way through that was found, when it starts, and whether plans are to track it.
        self._course, self._starts_at, self._steers = _NO_KNOTS, -math.inf, False
        self._troubled_since = math.inf

    def course(self, now: float) -> Flown:
        """What plans are to track in place of the route, or NO_COURSE."""
        return self._last(now) if self._steers else NO_COURSE

    def drop_stale(self, now: float, scale: Scale) -> None:
        """Go back to the route, unless the course is fresh."""
        since = now - self._starts_at
        self._steers &= since < _KEEP_FOR * scale.step
        if since > STAGE * STAGES * scale.step:
            self._course = _NO_KNOTS

    def steers_off(
        self, plan: Plan, state: Array, route: Array, world: World, scale: Scale
    ) -> bool:
        """Whether it sets a course, as one lacks less room than any that goes on from `plan`."""
        if self._steers:
            return False
        setting = (route, self._last(world.now), *world, scale)

        def goes_on(caution: float, most_lack: float) -> bool:
            # To find a course that is good enough is far quicker than to find the best.
            end, stage = plan.states[-1], HORIZON // STAGE
            lack, states = find_course(end, stage, *setting, caution, most_lack + 1.0, 1.0)
            if lack <= most_lack:
                self._keep(np.concatenate([plan.states[:-1:STAGE], states]), world.now, scale)
            return lack <= most_lack

        caution = _CAUTION * scale.length
        if goes_on(caution, 0):
            self._troubled_since = math.inf
            return False
        self._troubled_since = min(self._troubled_since, world.now)
        if world.now - self._troubled_since > _PATIENCE * scale.step:
            caution = 0.0
            if goes_on(caution, 0):
                return False
        lack, states = find_course(state, 0, *setting, caution, math.inf, _EFFORT)
        if lack == 0 or (lack < math.inf and not goes_on(caution, lack)):
            self._keep(states, world.now, scale)
            self._steers = True
        return self._steers

    def manoeuvres(
        self, state: Array, route: Array, world: World, scale: Scale
    ) -> tuple[Iterator[Plan], bool]:
        """Set the best course from here. Returns ways to fly its start, and if it is clear."""
        setting = (route, self._last(world.now), *world, scale)
        lack, states = find_course(state, 0, *setting, _CAUTION * scale.length, math.inf, 1.0)
        self._steers = lack < math.inf
        if self._steers:
            self._keep(states, world.now, scale)
        return (_stopped(states[: stages + 1], scale) for stages in _FLOWN), lack == 0

    def _last(self, now: float) -> Flown:
        return (*self._course, now - self._starts_at)

    def _keep(self, states: Array, now: float, scale: Scale) -> None:
        self._course, self._starts_at = _timed(states, scale), now


def _timed(states: Array, scale: Scale) -> Plan:
    span, accelerations = STAGE * scale.step, np.zeros((len(states), 2))
    accelerations[:-1] = (states[1:, 2:] - states[:-1, 2:]) / span
    return Plan(np.arange(len(states), dtype=np.float64) * span, states, accelerations)


def _stopped(states: Array, scale: Scale) -> Plan:
    start, stop = _timed(states, scale), straight_stop(states[-1], scale.speed**2 / scale.length)
    rows = (np.concatenate([a[:-1], b]) for a, b in zip(start[1:], stop[1:], strict=True))
    return Plan(np.append(start.times, start.times[-1] + stop.times[1]), *rows)
