"""A goal or a list of waypoints: where it lies, how far along it is, and when it has ended."""

import math
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.obstacles import Array, as_coordinates

#: Seconds for which a blocked goal is waited for, by default.
PATIENCE = 3.0
#: The state of a robot that is at rest on its goal, but not yet on its heading.
TURNING = "turning"
_SAME = 0.05  # Metres within which a list that is sent again is the same list.


class Target(NamedTuple):
    """Places to pass, the last of which is the goal."""

    #: (n, 3)
    points: Array
    #: (3,): the direction to face at the goal, or None for any.
    facing: Array | None = None

    def transformed(self, transform: Array) -> "Target":
        """In another frame. Raises ParameterError if a point is not finite."""
        points = as_coordinates(self.points, "its position", -1, 3)
        turn, facing = transform[:3, :3], self.facing
        return Target(points @ turn.T + transform[:3, 3], None if facing is None else turn @ facing)


NOWHERE = Target(np.empty((0, 3)))


class Mission:
    """Keeps a controller on a target in the planning frame."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.clear()

    @property
    def goal(self) -> Array | None:
        """The last (x, y)."""
        return self._target.points[-1, :2] if len(self._target.points) else None

    @property
    def heading(self) -> float | None:
        """The angle to end at (rad)."""
        facing = self._target.facing
        return None if facing is None else math.atan2(facing[1], facing[0])

    @property
    def passed(self) -> int:
        """How many points are behind the robot. The goal never is."""
        return len(self._target.points) - len(self._controller.waypoints_left)

    def distance(self, position: Array) -> float:
        """Metres in straight lines from (x, y) through the points that are left."""
        legs = np.diff(np.vstack([position, self._controller.waypoints_left]), axis=0)
        return float(np.hypot(*legs.T).sum())

    def clear(self) -> None:
        """Stop."""
        self._controller.set_goal(None)
        self._target, self._blocked_since = NOWHERE, math.inf

    def start(self, target: Target) -> None:
        """The same points again, give or take noise, keep the progress. Raises ParameterError."""
        old, new = self._target.points, target.points
        if len(new) > 1 and old.shape == new.shape and np.abs(old - new)[:, :2].max() <= _SAME:
            self.move(target)
            return
        self._controller.set_waypoints(new[:, :2])
        self._target, self._blocked_since = target, math.inf

    def move(self, target: Target) -> None:
        """The same target, where its frame has taken it."""
        if not np.array_equal(target.points, self._target.points):
            self._controller.set_waypoints(target.points[self.passed :, :2])
        self._target = target

    def hand_over(self, controller: Controller) -> None:
        """Go on with another controller."""
        controller.set_waypoints(self._controller.waypoints_left)
        self._controller = controller

    def judge(
        self, command: Command, time: float, on_heading: bool, patience: float
    ) -> tuple[str, str, bool]:
        """The state's word and reason, and whether they are final for whoever awaits the end."""
        phase = command.phase
        if phase.goal_refused:
            self._blocked_since = min(self._blocked_since, time)
            # No obstacle's going would bring the goal into the workspace.
            final = phase is Phase.GOAL_OUTSIDE_WORKSPACE or time - self._blocked_since >= patience
            return phase.value, command.reason, final
        # Each change of the obstacles starts a new search, which is not yet a way through.
        if phase not in (Phase.ROUTING, Phase.BRAKING):
            self._blocked_since = math.inf
        if phase is Phase.ARRIVED and not on_heading:
            return TURNING, "turning to the goal's heading", False
        return phase.value, command.reason, phase is Phase.ARRIVED
