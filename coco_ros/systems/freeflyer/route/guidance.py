"""Keep a route to the goal up to date as the robot moves and the obstacles change."""

import math
from collections.abc import Generator
from functools import cache

import numpy as np

from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import STEP, Robot
from coco_ros.systems.freeflyer.route.reference import route_ahead
from coco_ros.systems.freeflyer.route.routing import find_route
from coco_ros.systems.freeflyer.world.geometry import can_reach, first_near, path_is_clear

#: Slices of the route search in one control step. Small scenes need no more than this.
_SLICES_A_STEP = 10
#: Seconds between looks for a shorter route, while obstacles change and the route stays clear.
_REVIEW_PERIOD = 1.0


class Guide:
    """The way to one goal. `phase` is FLYING while there is a `route`, and else says why not."""

    def __init__(self, robot: Robot, goal: Array) -> None:
        self.goal = goal
        #: (m, 2) points, from the robot's nearest point on it to the goal.
        self.route: Array | None = None
        self.phase, self.reason = Phase.ROUTING, "searching for a route"
        self._robot = robot
        self._solids: Array | None = None
        self._search: Generator[None, None, Array | None] | None = None
        # What the latest search started from.
        self._searched_solids: Array | None = None
        self._searched_from, self._searched_at = goal, -math.inf

    @property
    def searching(self) -> bool:
        """Whether `update` has work left over from its last call."""
        return self._search is not None

    def update(self, solids: Array, workspace: Array | None, position: Array, time: float) -> None:
        """Advance along the route, and do a bounded share of any search that is due.

        `solids` includes the workspace's walls, and must be a new array whenever it changes.
        """
        if solids is not self._solids:
            self._solids = solids
            self._check_goal(solids, workspace)
            self._check_route(solids)
        if self.phase in (Phase.GOAL_IN_OBSTACLE, Phase.GOAL_OUTSIDE_WORKSPACE):
            return
        self._follow(solids, position)
        if self._search is None and self._search_is_due(position, time):
            self._search = self._find(solids, position)
            self._searched_solids, self._searched_from, self._searched_at = solids, position, time
        if self._search is not None:
            try:
                for _ in range(_SLICES_A_STEP):
                    next(self._search)
            except StopIteration as finished:
                self._search = None
                self._adopt(finished.value, solids)
                self._follow(solids, position)

    def _check_goal(self, solids: Array, workspace: Array | None) -> None:
        keep_out = self._robot.keep_out
        blocker = first_near(solids[::-1].copy(), self.goal, keep_out)
        if blocker < 0:
            if self.phase in (Phase.GOAL_IN_OBSTACLE, Phase.GOAL_OUTSIDE_WORKSPACE):
                self._lose_route()
            return
        self.route = self._search = None
        goal = f"the goal ({self.goal[0]:g}, {self.goal[1]:g})"
        if workspace is not None and blocker < 4:
            self.phase = Phase.GOAL_OUTSIDE_WORKSPACE
            self.reason = f"{goal} is outside the workspace, or within {keep_out:g} m of its edge"
        else:
            self.phase = Phase.GOAL_IN_OBSTACLE
            self.reason = f"{goal} is inside an obstacle, or within {keep_out:g} m in both x and y"

    def _check_route(self, solids: Array) -> None:
        distance = self._robot.keep_out - 1e-7
        if self.route is not None and not path_is_clear(solids, distance, self.route):
            self._lose_route()

    def _follow(self, solids: Array, position: Array) -> None:
        if self.route is None:
            return
        self.route = route_ahead(self.route, position)
        robot, nearest = self._robot, self.route[0]
        astray = math.dist(position, nearest) > robot.length_unit + 2 * robot.keep_out
        if astray or not can_reach(solids, robot.least_keep_out, position, nearest):
            self._lose_route()

    def _search_is_due(self, position: Array, time: float) -> bool:
        changed = self._solids is not self._searched_solids
        if self.phase is Phase.FLYING:
            return changed and time - self._searched_at >= _REVIEW_PERIOD
        moved = math.dist(position, self._searched_from) > self._robot.keep_out / 4
        return self.phase is Phase.ROUTING or changed or moved

    def _find(self, solids: Array, position: Array) -> Generator[None, None, Array | None]:
        robot = self._robot
        # A passage that leaves the planner no room at all is not worth taking.
        distance = robot.keep_out + max(robot.margin / 3, 1e-3)
        comfort = robot.length_unit * STEP / 2
        route = yield from find_route(solids, distance, position, self.goal, comfort)
        if route is None or not (
            can_reach(solids, robot.least_keep_out, position, route[0])
            and can_reach(solids, robot.keep_out, self.goal, route[-1])
        ):
            return None
        return route if (route[-1] == self.goal).all() else np.vstack([route, self.goal])

    def _adopt(self, route: Array | None, solids: Array) -> None:
        if route is not None:
            self.route, self.phase, self.reason = route, Phase.FLYING, "flying to the goal"
            if solids is not self._searched_solids:
                self._check_route(solids)
        elif self.route is None:
            self.phase = Phase.GOAL_WALLED_OFF
            self.reason = "the goal is walled off: no passage to it is wide enough for the robot"

    def _lose_route(self) -> None:
        self.route, self.phase, self.reason = None, Phase.ROUTING, "searching for a route"


@cache
def warm_up_guidance() -> None:
    """Route once round a box, so that all of guidance is compiled before a real goal arrives."""
    guide = Guide(Robot(), np.array([2.0, 0.0]))
    guide.update(np.array([[0.9, 1.1, -1.0, 1.0]]), None, np.zeros(2), 0.0)
