"""What the controller answers to a state."""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.obstacles import Array

if TYPE_CHECKING:
    from coco_ros.runtime.result import Result


class Phase(str, Enum):
    """What the controller is doing. Without a goal that it can fly to, it stops and stays."""

    NO_GOAL = "no_goal"
    ROUTING = "routing"
    FLYING = "flying"
    ARRIVED = "arrived"
    FOLLOWING = "following"
    BRAKING = "braking"
    EVADING = "evading"
    HELD = "held"
    BAD_STATE = "bad_state"
    GOAL_IN_OBSTACLE = "goal_in_obstacle"
    GOAL_OUTSIDE_WORKSPACE = "goal_outside_workspace"
    GOAL_WALLED_OFF = "goal_walled_off"

    @property
    def goal_refused(self) -> bool:
        """Whether the goal cannot be reached among the present obstacles."""
        return self.value.startswith("goal_")


class Command(NamedTuple):
    """The outcome of one control step."""

    #: Newtons in the planning frame: always finite, and within the thrust.
    force: Array
    phase: Phase
    #: The phase and its cause, in one line.
    reason: str
    #: What is being flown, timed from this step.
    plan: Plan | None
    #: The solve that this step made, if any. Its arrays are in the model's units.
    result: Result | None
    #: Wall time of the whole step.
    seconds: float
