"""The free-flyer's controller: a state and the time in, a force out."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.first_compile import compiles
from coco_ros.runtime.policy import Policy, load
from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.mpc.pilot import Pilot
from coco_ros.systems.freeflyer.mpc.plan import Plan, straight_stop
from coco_ros.systems.freeflyer.mpc.planner import Planner
from coco_ros.systems.freeflyer.obstacles import Array, as_boxes, as_coordinates, as_workspace
from coco_ros.systems.freeflyer.robot import STEP, Robot, as_amount
from coco_ros.systems.freeflyer.route.guidance import Guide, warm_up_guidance
from coco_ros.systems.freeflyer.route.itinerary import MAX_WAYPOINTS, Itinerary
from coco_ros.systems.freeflyer.route.legs import NO_STOP
from coco_ros.systems.freeflyer.world.geometry import first_near, with_walls

if TYPE_CHECKING:
    from coco_ros.runtime.result import Result
    from coco_ros.systems.freeflyer.scene import Scene

#: The defaults, in seconds, metres and m/s.
REPLAN_PERIOD = 0.1
DEADLINE = 0.003
GOAL_TOLERANCE = 0.05
REST_SPEED = 0.02
#: A push that takes more than this share of the thrust draws a warning.
_HEAVY_PUSH = 0.5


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
        self._pilot = Pilot(self.robot, self.planner)
        #: Set this false while the robot does not apply the forces, or they would seem resisted.
        self.estimates_push = True
        warm_up_guidance()
        self._boxes = self._solids = as_boxes([])
        self._workspace: Array | None = None
        self._guide: Guide | None = None
        self._held: str | None = None
        self._pilot.push.observe(np.zeros(2), 0.0)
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
        route = self._guide.route if self._guide else None
        return None if route is None else route[:, :2]

    @property
    def waypoints_left(self) -> Array:
        """The (m, 2) points that have not been passed. The goal stays among them."""
        return self._guide.itinerary.left.copy() if self._guide else np.empty((0, 2))

    @property
    def push(self) -> Array:
        """The estimate of the outside force (N), which every command cancels."""
        return self._pilot.push.force

    @property
    def warning(self) -> str:
        """One line while a push leaves too little thrust, and else empty."""
        share = self._pilot.push.allowance
        if share <= _HEAVY_PUSH:
            return ""
        return (
            f"a steady push of {math.hypot(*self.push):.2g} N takes {share:.0%} of the thrust or "
            "more, so the robot flies slowly and may not hold; remove the push, and check that the "
            "force is applied"
        )

    def set_goal(self, goal: ArrayLike | None) -> None:
        """Fly to (x, y), or stop for None. A goal near the last one keeps its route."""
        self._set_points(
            np.empty((0, 2)) if goal is None else as_coordinates(goal, "goal", 2)[None]
        )

    def set_waypoints(self, points: ArrayLike) -> None:
        """Pass (n, 2) points in order, and stop at the last. The same again changes nothing."""
        checked = as_coordinates(points, "waypoints", -1, 2)
        if len(checked) > MAX_WAYPOINTS:
            raise ParameterError(
                f"waypoints: {len(checked)} are over the limit of {MAX_WAYPOINTS}; send fewer"
            )
        self._set_points(checked)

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
        """Forget the plan, the route, the push and the clock. What the setters gave stays."""
        self._pilot.reset()
        self._time = self._due_at = -math.inf
        self._trouble = ""
        self._late = False
        if self._guide:
            self._guide = Guide(self.robot, self._guide.itinerary)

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
        self._time = time = float(time)

        self._allow_for_push(measured, time)
        plan, result = self._pilot.remainder(measured, self._solids, time), None
        if plan is None or time >= self._due_at or (self._guide and self._guide.searching):
            fresh, result = self._replan(measured, time, plan)
            plan = fresh or plan
        phase, reason = self._describe(measured, time)
        force = self._pilot.force(measured, plan, time)
        if plan is None and phase is Phase.BRAKING:
            plan = straight_stop(measured, self.planner.robot.thrust / self.robot.mass)
        return Command(force, phase, reason, plan, result, perf_counter() - started)

    def coast(self, time: float) -> Array | None:
        """While no state comes: the force that flies the last plan to rest, and then None."""
        return self._pilot.coast(self._solids, time) if math.isfinite(time) else None

    def _set_points(self, points: Array) -> None:
        old = self._guide.itinerary if self._guide else None
        if old and old.revise(points, max(self.robot.keep_out, self._goal_tolerance)):
            if math.dist(old.aim, old.goal) >= self._goal_tolerance:
                self._due_at = -math.inf
            return
        tolerance, self._due_at = self._goal_tolerance, -math.inf
        self._guide = Guide(self.robot, Itinerary(points, tolerance)) if len(points) else None

    def _allow_for_push(self, state: Array, time: float) -> None:
        push = self._pilot.push
        if self.estimates_push:
            push.observe(state[2:], time)
        else:
            push.reset()
        thrust = self.robot.thrust * (1 - push.allowance)
        if thrust != self.planner.robot.thrust:
            self.planner.fit(replace(self.robot, thrust=thrust))

    def _set_world(self, boxes: Array, workspace: Array | None) -> None:
        self._boxes, self._workspace = boxes, workspace
        solids = with_walls(boxes, workspace)
        if not np.array_equal(solids, self._solids):
            self._solids, self._due_at = solids, -math.inf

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
            self._pilot.take(plan, self._solids, time)
        self._trouble = "no plan arrived in time" if self._late else "no new plan is safe from here"
        return plan, result

    def _choose_route(self, state: Array, time: float) -> Array | None:
        """The way to the goal; without one, a place to stop if that takes a plan."""
        if self._guide and self._held is None:
            self._guide.update(self._solids, self._workspace, state[:2], time)
            if self._guide.way is not None:
                self._pilot.rest = None
                return self._guide.way
        rest = self._pilot.stay(state)
        return None if rest is None else np.array([(*rest, NO_STOP)] * 2)

    def _describe(self, state: Array, time: float) -> tuple[Phase, str]:
        guide, speed = self._guide, math.hypot(state[2], state[3])
        if self._held is not None:
            return Phase.HELD, self._held
        if guide is None:
            return Phase.NO_GOAL, "no goal"
        if self._pilot.plan is None and first_near(self._solids, state[:2], 0.0) >= 0:
            return (
                Phase.BRAKING,
                "braking: the robot is inside an obstacle or outside the workspace",
            )
        if guide.phase is not Phase.FLYING:
            if (
                guide.phase is Phase.ROUTING
                and self._pilot.plan is None
                and speed >= self._rest_speed
            ):
                return Phase.BRAKING, "braking: searching for a route, with no plan to follow"
            return guide.phase, guide.reason
        left = guide.itinerary.left
        is_there = len(left) == 1 and math.dist(state[:2], left[0]) <= self._goal_tolerance
        if is_there and speed < self._rest_speed:
            return Phase.ARRIVED, "arrived"
        if self._pilot.plan is None:
            return Phase.BRAKING, f"braking: {self._trouble}, and there is no clear plan to follow"
        # Between two knots beside a corner no new plan may exist, which is no cause for alarm.
        overdue = self._replan_period + STEP * self.planner.robot.time_unit
        if self._late or time - self._pilot.planned_at > overdue:
            return Phase.FOLLOWING, f"following the last plan: {self._trouble}"
        return Phase.FLYING, guide.reason
