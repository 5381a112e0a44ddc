"""What the robot is flying at this moment: a plan, a stop or a place to hold."""

import math

import numpy as np

from coco_ros.systems.freeflyer.flying.push import Pair, PushEstimator
from coco_ros.systems.freeflyer.flying.tracking import (
    BRAKE_FADE,
    State,
    braking_force,
    is_on_track,
    tracking_force,
)
from coco_ros.systems.freeflyer.mpc.plan import Plan, planned_state, straight_stop
from coco_ros.systems.freeflyer.mpc.planner import Planner
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.world.traffic import World

#: An open-loop stop has ended below this share of the speed limit.
_AT_REST = 1e-3


class Pilot:
    """Keeps the last plan for as long as it is good, and turns it into forces."""

    def __init__(self, robot: Robot, planner: Planner) -> None:
        self._robot, self._planner = robot, planner
        self.push = PushEstimator(robot)
        self.push.observe(0.0, 0.0, 0.0)
        planned_state(*straight_stop(np.zeros(4), 1.0), 0.0)
        self.reset()

    def reset(self) -> None:
        """Forget the plan, the place to hold and the push."""
        self.push.reset()
        #: The plan that is being flown, as it was made at `planned_at`.
        self.plan: Plan | None = None
        self.planned_at = -math.inf
        #: The state to hold while there is nowhere to go.
        self.rest: list[float] | None = None
        self._cleared_among: Array | None = None
        self._last: tuple[float, State, Pair] | None = None  # The time, the state and its force.

    def take(self, plan: Plan, solids: Array, time: float) -> None:
        """Fly a plan that starts now, and is clear of the solids."""
        self.plan, self._cleared_among, self.planned_at = plan, solids, time

    def review(self, state: State, world: World) -> None:
        """Give the plan up if the robot is off it, or a solid has taken half its margin."""
        if self.plan is None:
            return
        since = world.now - self.planned_at
        changed, self._cleared_among = self._cleared_among is not world.solids, world.solids
        if not is_on_track(self._robot, state, planned_state(*self.plan, since)) or (
            changed and not self._planner.clears_solids(self.plan.after(since), world)
        ):
            self.plan = None

    def remainder(self, world: World) -> Plan | None:
        """What is left of the plan. It is given up once traffic takes half its margin."""
        if self.plan is not None:
            plan = self.plan.after(world.now - self.planned_at)
            if self._planner.clears_traffic(plan, world, tight=True):
                return plan
        self.plan = None
        return None

    def stay(self, state: Array, among_traffic: bool) -> list[float] | None:
        """Choose a place to hold. Returns it if getting or staying there takes a plan."""
        robot, values = self._planner.robot, state.tolist()
        if self.rest is None:
            is_slow = math.hypot(*values[2:]) < 2 * BRAKE_FADE * robot.thrust / robot.mass
            if self.plan is None and not (is_slow or among_traffic):
                return None
            self.rest = straight_stop(state, robot.speed_limit / robot.time_unit).states[1].tolist()
        if self.plan is None and not among_traffic and is_on_track(self._robot, values, self.rest):
            return None
        return self.rest[:2]

    def force(self, state: State, plan: Plan | None, time: float) -> Array:
        """The force (N) that follows what is left of a plan, or else holds or brakes."""
        robot, push = self._robot, self.push.force
        if plan is not None:
            wanted, acceleration = plan.states[0].tolist(), plan.accelerations[0].tolist()
            force = tracking_force(robot, state, wanted, acceleration, push)
        elif self.rest is not None and is_on_track(robot, state, self.rest):
            force = tracking_force(robot, state, self.rest, (0.0, 0.0), push)
        else:
            force = braking_force(robot, state, push)
        self.push.command(*force)
        self._last = (time, state, force)
        return np.array(force)

    def coast(self, world: World) -> Array | None:
        """The force for the state that the forces so far should have led to, until that rests."""
        if self._last is None:
            return None
        self.push.interrupt()
        then, before, force = self._last
        elapsed = max(world.now - then, 0.0)
        gained = np.add(force, self.push.force) / self._robot.mass * elapsed
        state = (before + np.append((before[2:] + gained / 2) * elapsed, gained)).tolist()
        world = world._replace(now=then + elapsed)
        self.review(state, world)
        plan = self.remainder(world)
        if plan is None or len(plan.times) == 1:
            plan = self.plan = self.rest = None
            if math.hypot(*state[2:]) < _AT_REST * self._robot.speed_limit:
                self._last = None
                return None
        return self.force(state, plan, world.now)
