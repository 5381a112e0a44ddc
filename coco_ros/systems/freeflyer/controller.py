"""The free-flyer's controller: a state and the time in, a force out."""

from __future__ import annotations

import math
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.first_compile import compiles
from coco_ros.runtime.policy import Policy, load
from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.mpc.plan import Plan, straight_stop
from coco_ros.systems.freeflyer.mpc.planner import Planner
from coco_ros.systems.freeflyer.mpc.tracking import braking_force, is_on_track, tracking_force
from coco_ros.systems.freeflyer.obstacles import Array, as_boxes, as_coordinates, as_workspace
from coco_ros.systems.freeflyer.robot import STEP, Robot, as_amount
from coco_ros.systems.freeflyer.route.guidance import Guide, warm_up_guidance
from coco_ros.systems.freeflyer.world.geometry import first_near, with_walls

if TYPE_CHECKING:
    from coco_ros.runtime.result import Result
    from coco_ros.systems.freeflyer.scene import Scene

#: The defaults, in seconds, metres and m/s.
REPLAN_PERIOD = 0.1
DEADLINE = 0.003
GOAL_TOLERANCE = 0.05
REST_SPEED = 0.02


class Controller:
    """Flies a robot to a goal among boxes. Compiled and warm once built; not thread-safe.

    `model` is a shipped name, a path or a loaded policy. It replans every `replan_period` seconds,
    gives each solve `deadline` seconds, and has arrived within `goal_tolerance` metres at under
    `rest_speed` m/s. A bad value here or in a setter raises ParameterError and changes nothing.
    """

    @compiles("the free-flyer's controller")
    def __init__(
        self,
        robot: Robot | None = None,
        model: str | Path | Policy = "freeflyer",
        replan_period: float = REPLAN_PERIOD,
        deadline: float = DEADLINE,
        goal_tolerance: float = GOAL_TOLERANCE,
        rest_speed: float = REST_SPEED,
    ) -> None:
        self.robot = robot or Robot()
        self._replan_period = as_amount(replan_period, "replan_period", zero=True)
        self._goal_tolerance = as_amount(goal_tolerance, "goal_tolerance")
        self._rest_speed = as_amount(rest_speed, "rest_speed")
        self.policy = load(model) if isinstance(model, str | Path) else model
        self.planner = Planner(self.robot, self.policy, as_amount(deadline, "deadline"))
        warm_up_guidance()
        self._boxes = self._solids = as_boxes([])
        self._workspace: Array | None = None
        self._guide: Guide | None = None
        self._held: str | None = None
        self.reset()

    @classmethod
    def for_scene(cls, scene: Scene, **options: Any) -> Controller:
        """A controller that knows the scene's robot, goal, obstacles and workspace."""
        controller = cls(scene.robot, **options)
        controller.set_workspace(scene.workspace)
        controller.set_obstacles(scene.obstacles)
        controller.set_goal(scene.goal)
        return controller

    @property
    def route(self) -> Array | None:
        """The (m, 2) points of the way that is left to the goal, if one is known."""
        return self._guide.route if self._guide else None

    def set_goal(self, goal: ArrayLike | None) -> None:
        """Fly to (x, y), or stop for None. The same goal again changes nothing."""
        point = None if goal is None else as_coordinates(goal, "goal", 2)
        if point is None or not self._guide or (point != self._guide.goal).any():
            self._guide = None if point is None else Guide(self.robot, point)
            self._due_at = -math.inf

    def set_obstacles(self, boxes: ArrayLike) -> None:
        """Replace all obstacles with (n, 4) boxes. The same boxes again change nothing."""
        self._set_world(as_boxes(boxes), self._workspace)

    def set_workspace(self, box: ArrayLike | None) -> None:
        """Stay inside (xmin, xmax, ymin, ymax), or anywhere for None."""
        self._set_world(self._boxes, None if box is None else as_workspace(box))

    def hold(self, reason: str | None) -> None:
        """Stop and stay, giving `reason`, until this is called with None. The goal is kept."""
        if reason != self._held:
            self._held, self._due_at = reason, -math.inf

    def reset(self) -> None:
        """Forget the plan, the route and the clock. Goal, obstacles and workspace stay."""
        self._plan: Plan | None = None
        self._plan_solids = self._solids
        self._rest: Array | None = None
        self._time = self._planned_at = self._due_at = -math.inf
        self._trouble = ""
        self._late = False
        if self._guide:
            self._guide = Guide(self.robot, self._guide.goal)

    def step(self, state: ArrayLike, time: float) -> Command:
        """The command for a state (x, y, vx, vy) measured at `time` seconds. Never raises.

        Call it at 20 Hz or more. Time that goes back resets the controller.
        """
        started = perf_counter()
        try:
            measured = as_coordinates(state, "the state", 4)
            if not math.isfinite(time):
                raise ParameterError("the state's time must be finite")
        except ParameterError as error:
            seconds = perf_counter() - started
            return Command(np.zeros(2), Phase.BAD_STATE, str(error), None, None, seconds)
        if time < self._time:
            self.reset()
        self._time = time

        plan, result = self._last_plan(measured, time), None
        if plan is None or time >= self._due_at or (self._guide and self._guide.searching):
            fresh, result = self._replan(measured, time, plan)
            plan = fresh or plan
        phase, reason = self._describe(measured, time)
        if plan is not None:
            force = tracking_force(self.robot, measured, plan)
        else:
            force = braking_force(self.robot, measured)
            if phase is Phase.BRAKING:
                plan = straight_stop(measured, self.robot.thrust / self.robot.mass)
        return Command(force, phase, reason, plan, result, perf_counter() - started)

    def _set_world(self, boxes: Array, workspace: Array | None) -> None:
        self._boxes, self._workspace = boxes, workspace
        solids = with_walls(boxes, workspace)
        if not np.array_equal(solids, self._solids):
            self._solids, self._due_at = solids, -math.inf

    def _last_plan(self, state: Array, time: float) -> Plan | None:
        """What is left of the last plan, while it is clear and the robot is on it."""
        if self._plan is None:
            return None
        plan = self._plan.after(time - self._planned_at)
        changed, self._plan_solids = self._plan_solids is not self._solids, self._solids
        if not is_on_track(self.robot, state, plan) or (
            changed and not self.planner.is_clear(plan, self._solids, self.robot.least_keep_out)
        ):
            self._plan = None
            return None
        return plan

    def _replan(
        self, state: Array, time: float, last: Plan | None
    ) -> tuple[Plan | None, Result | None]:
        self._due_at = time + self._replan_period - 1e-6
        route = self._choose_route(state, time)
        if route is None:
            return None, None
        plan, result = self.planner.plan(state, route, self._solids, last)
        self._late = plan is None and result.status == "unsolved"
        if plan is not None:
            self._plan, self._plan_solids, self._planned_at = plan, self._solids, time
        self._trouble = "no plan arrived in time" if self._late else "no new plan is safe from here"
        return plan, result

    def _choose_route(self, state: Array, time: float) -> Array | None:
        """The way to the goal; without one, a place to stop if the robot was flying a plan."""
        if self._guide and self._held is None:
            self._guide.update(self._solids, self._workspace, state[:2], time)
            if self._guide.route is not None:
                self._rest = None
                return self._guide.route
        if self._plan is None:
            self._rest = None
        elif self._rest is None:
            deceleration = self.robot.speed_limit / self.robot.time_unit
            self._rest = straight_stop(state, deceleration).states[[1, 1], :2].copy()
        return self._rest

    def _describe(self, state: Array, time: float) -> tuple[Phase, str]:
        guide, speed = self._guide, math.hypot(state[2], state[3])
        if self._held is not None:
            return Phase.HELD, self._held
        if guide is None:
            return Phase.NO_GOAL, "no goal"
        if self._plan is None and first_near(self._solids, state[:2], 0.0) >= 0:
            return (
                Phase.BRAKING,
                "braking: the robot is inside an obstacle or outside the workspace",
            )
        if guide.phase is not Phase.FLYING:
            if guide.phase is Phase.ROUTING and self._plan is None and speed >= self._rest_speed:
                return Phase.BRAKING, "braking: searching for a route, with no plan to follow"
            return guide.phase, guide.reason
        if speed < self._rest_speed and math.dist(state[:2], guide.goal) <= self._goal_tolerance:
            return Phase.ARRIVED, "arrived"
        if self._plan is None:
            return Phase.BRAKING, f"braking: {self._trouble}, and there is no clear plan to follow"
        # Between two knots beside a corner no new plan may exist, which is no cause for alarm.
        overdue = self._replan_period + STEP * self.robot.time_unit
        if self._late or time - self._planned_at > overdue:
            return Phase.FOLLOWING, f"following the last plan: {self._trouble}"
        return Phase.FLYING, guide.reason
