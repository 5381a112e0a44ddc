"""What the robot is flying at this moment: a plan, a stop or a place to hold."""

import math

import numpy as np

from coco_ros.systems.freeflyer.mpc.plan import Plan, straight_stop
from coco_ros.systems.freeflyer.mpc.planner import Planner
from coco_ros.systems.freeflyer.mpc.push import PushEstimator
from coco_ros.systems.freeflyer.mpc.tracking import (
    BRAKE_FADE,
    braking_force,
    is_on_track,
    tracking_force,
)
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import Robot

_STILL = np.zeros(2)
#: An open-loop stop has ended below this share of the speed limit.
_AT_REST = 1e-3


class Pilot:
    """Keeps the last plan for as long as it is good, and turns it into forces."""

    def __init__(self, robot: Robot, planner: Planner) -> None:
        self._robot, self._planner = robot, planner
        self.push = PushEstimator(robot)
        self.reset()

    def reset(self) -> None:
        """Forget the plan, the place to hold and the push."""
        self.push.reset()
        #: The plan that is being flown, as it was made at `planned_at`.
        self.plan: Plan | None = None
        self.planned_at = -math.inf
        #: The state to hold while there is nowhere to go.
        self.rest: Array | None = None
        self._cleared_among: Array | None = None
        self._last: tuple[float, Array, Array] | None = None  # The time, the state and its force.

    def take(self, plan: Plan, solids: Array, time: float) -> None:
        """Fly a plan that starts now, and is clear of the solids."""
        self.plan, self._cleared_among, self.planned_at = plan, solids, time

    def remainder(self, state: Array, solids: Array, time: float) -> Plan | None:
        """What is left of the plan, while it is clear and the robot is on it."""
        if self.plan is None:
            return None
        plan = self.plan.after(time - self.planned_at)
        changed, self._cleared_among = self._cleared_among is not solids, solids
        if not is_on_track(self._robot, state, plan.states[0]) or (
            changed and not self._planner.is_clear(plan, solids, self._robot.least_keep_out)
        ):
            self.plan = None
            return None
        return plan

    def stay(self, state: Array) -> Array | None:
        """Choose a place to hold. Returns it if getting there takes a plan."""
        robot = self._planner.robot
        if self.rest is None:
            is_slow = math.hypot(*state[2:]) < 2 * BRAKE_FADE * robot.thrust / robot.mass
            if self.plan is None and not is_slow:
                return None
            self.rest = straight_stop(state, robot.speed_limit / robot.time_unit).states[1]
        if self.plan is None and is_on_track(self._robot, state, self.rest):
            return None
        return self.rest[:2]

    def force(self, state: Array, plan: Plan | None, time: float) -> Array:
        """The force (N) that follows what is left of a plan, or else holds or brakes."""
        robot, push = self._robot, self.push.force
        if plan is not None:
            force = tracking_force(robot, state, plan.states[0], plan.accelerations[0], push)
        elif self.rest is not None and is_on_track(robot, state, self.rest):
            force = tracking_force(robot, state, self.rest, _STILL, push)
        else:
            force = braking_force(robot, state, push)
        self.push.command(force)
        self._last = (time, state, force.copy())
        return force

    def coast(self, solids: Array, time: float) -> Array | None:
        """The force for the state that the forces so far should have led to, until that rests."""
        if self._last is None:
            return None
        self.push.interrupt()
        then, before, force = self._last
        elapsed = max(time - then, 0.0)
        gained = (force + self.push.force) / self._robot.mass * elapsed
        state = before + np.append((before[2:] + gained / 2) * elapsed, gained)
        plan = self.remainder(state, solids, then + elapsed)
        if plan is None or len(plan.times) == 1:
            plan = self.plan = self.rest = None
            if math.hypot(*state[2:]) < _AT_REST * self._robot.speed_limit:
                self._last = None
                return None
        return self.force(state, plan, then + elapsed)
