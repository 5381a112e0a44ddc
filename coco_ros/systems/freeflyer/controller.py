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
from coco_ros.systems.freeflyer.flying.pilot import Pilot
from coco_ros.systems.freeflyer.mpc.plan import Plan, straight_stop
from coco_ros.systems.freeflyer.mpc.planner import Planner
from coco_ros.systems.freeflyer.obstacles import MAX_COORDINATE, Array, as_coordinates
from coco_ros.systems.freeflyer.robot import REACH, Robot, as_amount
from coco_ros.systems.freeflyer.route.guidance import Guide, warm_up_guidance
from coco_ros.systems.freeflyer.route.itinerary import MAX_WAYPOINTS, Itinerary
from coco_ros.systems.freeflyer.route.legs import NO_STOP
from coco_ros.systems.freeflyer.world.geometry import can_reach, first_near
from coco_ros.systems.freeflyer.world.obstacle_set import ObstacleSet
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC, World

if TYPE_CHECKING:
    from collections.abc import Iterable

    from coco_ros.runtime.result import Result
    from coco_ros.systems.freeflyer.scene import Scene
    from coco_ros.systems.freeflyer.shapes import Shape

#: The defaults, in seconds, metres and m/s.
REPLAN_PERIOD = 0.1
DEADLINE = 0.003
GOAL_TOLERANCE = 0.05
REST_SPEED = 0.02
#: A push that takes more than this share of the thrust draws a warning.
_HEAVY_PUSH = 0.5


class Controller:
    """Flies a robot to a goal among obstacles. Compiled and warm once built; not thread-safe.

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
        self._obstacles = ObstacleSet(
            self.robot.keep_out if self.planner.knows_only_boxes else None
        )
        self._version, self._state = 0, [0.0] * 4
        self._guide: Guide | None = None
        self._way_back: Guide | None = None
        self._held: str | None = None
        self.reset()

    @classmethod
    def for_scene(cls, scene: Scene, **options: Any) -> Controller:
        """A controller that knows the scene's robot, goal, obstacles and workspace.

        Its still shapes are among `scene.obstacles`, so `set_obstacles` replaces them too.
        """
        controller = cls(scene.robot, **options)
        controller.set_workspace(scene.workspace)
        controller.set_obstacles(scene.boxes)
        controller._obstacles.set_shapes(scene.shapes, until_next_boxes=True)
        controller.set_goal(scene.goal)
        return controller

    @property
    def route(self) -> Array | None:
        """The (m, 2) points of the way that is left to the goal, if one is known."""
        route = self._guide.route if self._guide else None
        return None if route is None else route[:, :2].copy()

    @property
    def waypoints_left(self) -> Array:
        """The (m, 2) points that have not been passed. The goal stays among them."""
        return self._guide.itinerary.left.copy() if self._guide else np.empty((0, 2))

    @property
    def push(self) -> Array:
        """The estimate of the outside force (N), which every command cancels."""
        return np.array(self._pilot.push.force)

    @property
    def warning(self) -> str:
        """One line while a push leaves too little thrust, or the model is too old for traffic."""
        if self.planner.knows_only_boxes and self._obstacles.has_traffic:
            return (
                "this model knows only still boxes, so moving obstacles are dodged but not planned "
                "for; use the shipped model, or generate and train yours again"
            )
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
        """Replace all boxes with these (n, 4). The same boxes again change nothing."""
        self._obstacles.set_boxes(boxes)

    def set_shapes(self, shapes: Iterable[Shape]) -> None:
        """Replace all shapes, still and moving. They count beside the boxes."""
        self._obstacles.set_shapes(shapes)

    def set_workspace(self, box: ArrayLike | None) -> None:
        """Stay inside (xmin, xmax, ymin, ymax), or anywhere for None."""
        self._obstacles.set_workspace(box)

    def hold(self, reason: str | None) -> None:
        """Stop and stay, giving `reason`, until this is called with None. The goal is kept."""
        if reason != self._held:
            self._held, self._due_at = reason, -math.inf
            self.planner.lookout.reset()

    def reset(self) -> None:
        """Forget the plan, the route, the push and the clock. What the setters gave stays."""
        self._pilot.reset()
        self.planner.lookout.reset()
        self._obstacles.rewind()
        self._time = self._due_at = -math.inf
        self._trouble = ""
        self._late = self._evading = False
        if self._guide:
            self._guide = Guide(self.robot, self._guide.itinerary)

    def step(self, state: ArrayLike, time: float) -> Command:
        """The command for a state (x, y, vx, vy) measured at `time` seconds. Never raises.

        Call it at 20 Hz or more. Time that goes back resets the controller.
        """
        started = perf_counter()
        try:
            measured, values = _checked(state)
            if not math.isfinite(time):
                raise ParameterError("the state's time must be finite")
        except ParameterError as error:
            seconds = perf_counter() - started
            return Command(np.zeros(2), Phase.BAD_STATE, str(error), None, None, seconds)
        if time < self._time:
            self.reset()
        time = float(time)
        self._time, self._state = time, values

        self._allow_for_push(values, time)
        world = self._world(time, values)
        self._pilot.review(values, world)
        is_due = time >= self._due_at or (self._guide and self._guide.searching)
        plan, result = None if is_due else self._pilot.remainder(world), None
        if plan is None:
            plan, result = self._replan(measured, world)
        phase, reason = self._describe(values, world)
        force = self._pilot.force(values, plan, time)
        if plan is None and phase in (Phase.BRAKING, Phase.EVADING):
            plan = straight_stop(measured, self.planner.robot.thrust / self.robot.mass)
        return Command(force, phase, reason, plan, result, perf_counter() - started)

    def coast(self, time: float) -> Array | None:
        """While no state comes: the force that flies the last plan to rest, and then None."""
        if not math.isfinite(time):
            return None
        return self._pilot.coast(self._world(float(time), self._state))

    def _set_points(self, points: Array) -> None:
        old = self._guide.itinerary if self._guide else None
        if old and old.revise(points, max(self.robot.keep_out, self._goal_tolerance)):
            if math.dist(old.aim, old.goal) >= self._goal_tolerance:
                self._due_at = -math.inf
            return
        tolerance, self._due_at = self._goal_tolerance, -math.inf
        self._guide = Guide(self.robot, Itinerary(points, tolerance)) if len(points) else None
        self.planner.lookout.reset()

    def _allow_for_push(self, state: list[float], time: float) -> None:
        push = self._pilot.push
        if self.estimates_push:
            push.observe(state[2], state[3], time)
        else:
            push.reset()
        thrust = self.robot.thrust * (1 - push.allowance)
        if thrust != self.planner.robot.thrust:
            self.planner.fit(replace(self.robot, thrust=thrust))

    def _world(self, time: float, state: list[float]) -> World:
        """The obstacles that any plan from this state could come near."""
        obstacles, scale = self._obstacles, self.planner.robot.scale
        if obstacles.version != self._version:
            self._version, self._due_at = obstacles.version, -math.inf
        haste = max(math.hypot(state[2], state[3]) / scale.speed, 1.5)
        solids = obstacles.around(state[:2], haste * REACH * scale.length + scale.keep_out)
        return World(solids, obstacles.traffic(time), time)

    def _replan(self, state: Array, world: World) -> tuple[Plan | None, Result | None]:
        """Without a new plan: the last one, or among traffic the least bad, or None to brake."""
        self._due_at, self._evading = world.now + self._replan_period - 1e-6, False
        pilot, route = self._pilot, self._choose_route(state, world)
        if route is None:
            return None, None
        last = pilot.plan and (*pilot.plan, world.now - pilot.planned_at)
        plan, result = self.planner.plan(state, route, world, last)
        self._late = plan is None and result.status == "unsolved"
        self._trouble = "no plan arrived in time" if self._late else "no new plan is safe from here"
        if plan is None:
            kept = pilot.remainder(world)
            fallback = kept or straight_stop(state, self.planner.robot.thrust / self.robot.mass)
            plan, is_clear = self.planner.least_bad(state, route, world, fallback)
            self._evading = not is_clear
            if plan is fallback:
                return kept, result
        pilot.take(plan, world.solids, world.now)
        return plan, result

    def _choose_route(self, state: Array, world: World) -> Array | None:
        """The way to the goal; without one, a place to stop if that takes a plan."""
        if self._guide and self._held is None:
            self._guide.traffic = world.traffic
            self._update(self._guide, state, world)
            if self._guide.way is not None:
                self._pilot.rest = None
                return self._guide.way
        rest = self._pilot.stay(state, world.traffic is not NO_TRAFFIC)
        if rest is None:
            return None
        place = np.array([(*rest, NO_STOP)] * 2)
        if can_reach(world.solids, self.robot.least_keep_out, state, place[0]):
            self._way_back = None
            return place
        # A dodge has left a corner between the robot and its place.
        if self._way_back is None or self._way_back.itinerary.goal.tolist() != rest:
            self._way_back = Guide(self.robot, Itinerary(np.array([rest]), self._goal_tolerance))
        self._update(self._way_back, state, world)
        return place if self._way_back.way is None else self._way_back.way

    def _update(self, guide: Guide, state: Array, world: World) -> None:
        solids, workspace = self._obstacles.everywhere(world.now), self._obstacles.workspace
        guide.update(solids, world.solids, workspace, state[:2], world.now)

    def _describe(self, state: list[float], world: World) -> tuple[Phase, str]:
        guide, speed = self._guide, math.hypot(state[2], state[3])
        if self._evading:
            return Phase.EVADING, "evading: no plan keeps its distance from the moving obstacles"
        if self._held is not None:
            return Phase.HELD, self._held
        if guide is None:
            return Phase.NO_GOAL, "no goal"
        if self._pilot.plan is None and first_near(world.solids, np.array(state[:2]), 0.0) >= 0:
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
        if speed < self._rest_speed and guide.itinerary.ends_near(state[:2]):
            return Phase.ARRIVED, "arrived"
        if self._pilot.plan is None:
            return Phase.BRAKING, f"braking: {self._trouble}, and there is no clear plan to follow"
        # Between two knots beside a corner no new plan may exist, which is no cause for alarm.
        overdue = self._replan_period + self.planner.robot.scale.step
        if self._late or world.now - self._pilot.planned_at > overdue:
            return Phase.FOLLOWING, f"following the last plan: {self._trouble}"
        return Phase.FLYING, guide.reason


def _checked(state: ArrayLike) -> tuple[Array, list[float]]:
    """A copy, as an array and as floats. The usual array is spared NumPy's checks."""
    if type(state) is np.ndarray and state.shape == (4,) and state.dtype == np.float64:
        values = state.tolist()
        if math.hypot(*values) <= MAX_COORDINATE:
            return state.copy(), values
    array = as_coordinates(state, "the state", 4)
    return array, array.tolist()
