"""Keep a route up to date as the robot moves, and as the obstacles and the goal change."""

import math
from collections.abc import Generator
from functools import cache

import numpy as np

from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, STEP, Robot
from coco_ros.systems.freeflyer.route.blockages import Blockages
from coco_ros.systems.freeflyer.route.itinerary import Itinerary
from coco_ros.systems.freeflyer.route.legs import NO_STOP, length_of, route_through
from coco_ros.systems.freeflyer.route.reference import route_ahead
from coco_ros.systems.freeflyer.world.geometry import can_reach, first_blockage, first_near
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS, solids_of
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC

#: Slices of the route search in one control step. Small scenes need no more than this.
_SLICES_A_STEP = 10
#: Seconds between looks for a shorter route, while things change and the route stays clear.
_REVIEW_PERIOD = 1.0
#: Among restless obstacles, another route must save this share of the way, and the keep-out.
_WORTH_A_TURN = 0.05
#: Traffic under this share of the speed limit is not worth waiting for.
_SLOW = 0.2
_MISPLACED = (Phase.GOAL_IN_OBSTACLE, Phase.GOAL_OUTSIDE_WORKSPACE)


class Guide:
    """The way through an itinerary. `phase` is FLYING while there is one, and else says why not."""

    def __init__(self, robot: Robot, itinerary: Itinerary) -> None:
        self.itinerary = itinerary
        #: Rows (x, y, waypoint's number or NO_STOP), from the robot's nearest point on them.
        self.route: Array | None = None
        #: The part of the route that is clear.
        self.way: Array | None = None
        self.phase, self.reason = Phase.ROUTING, "searching for a route"
        #: Moving obstacles. The route goes round the slow ones, and leaves the others to the plan.
        self.traffic = NO_TRAFFIC
        self._robot = robot
        self._horizon = HORIZON * STEP * robot.length_unit
        self._blockages = Blockages(robot.keep_out)
        self._solids: Array | None = None
        self._nearby = NO_SOLIDS
        self._search: Generator[None, None, Array | None] | None = None
        self._unchecked = self._is_blocked = self._is_given_up = self._review_wanted = False
        # What the latest search started from.
        self._searched_ends, self._searched_at = [[0.0, 0.0]] * 2, -math.inf
        self._away = 0.0  # Metres from the robot to the route.

    @property
    def searching(self) -> bool:
        """Whether `update` has work left over from its last call."""
        return self._search is not None

    def update(
        self, solids: Array, nearby: Array, workspace: Array | None, position: Array, time: float
    ) -> None:
        """Advance along the route, and do a bounded share of any search that is due.

        `solids` includes the workspace's walls, and must be a new array whenever it changes.
        `nearby` need hold only those within a plan's reach.
        """
        self._nearby = nearby
        if solids is not self._solids:
            if self._solids is not None:
                self._blockages.note_change(time)
            self._solids, self._unchecked, self._review_wanted = solids, True, True
        if self.itinerary.settle(time):
            self._unchecked = True
            self._end_at_aim()
        self._follow(solids, workspace, position, time)
        if self._search is None and self._search_is_due(position, time):
            self._start_search(solids, position, time)
        if self._search is not None:
            try:
                for _ in range(_SLICES_A_STEP):
                    next(self._search)
            except StopIteration as finished:
                self._search = None
                self._adopt(finished.value, time)
                self._follow(solids, workspace, position, time)

    def _follow(self, solids: Array, workspace: Array | None, position: Array, time: float) -> None:
        robot, itinerary = self._robot, self.itinerary
        if self.route is not None:
            leg, passed, self._away = route_ahead(self.route, position, robot.keep_out * 3 / 4)
            if leg:
                self.route = self.route[leg:]
                itinerary.passed = max(itinerary.passed, min(passed, len(itinerary.points) - 1))
            astray = self._away > robot.length_unit + 2 * robot.keep_out
            if astray or not can_reach(self._nearby, robot.least_keep_out, position, self.route[0]):
                self._lose_route()
        self.way = self.route
        if self._unchecked or self._is_blocked:
            self._unchecked = False
            if not self._route_stands(solids, time):
                self._check_stops(solids, workspace)

    def _route_stands(self, solids: Array, time: float) -> bool:
        """Whether the route is clear, or may soon be. Cuts `way` short of what blocks it."""
        self._is_blocked = False
        if self.route is None:
            return False
        solid, leg, x, y = first_blockage(solids, self._robot.keep_out - 1e-7, self.route)
        if solid < 0:
            self._blockages.note_clear()
            self._is_given_up = False
            return True
        self._is_blocked = True
        self.way = np.vstack([self.route[: leg + 1], (x, y, NO_STOP)])
        if not self._is_given_up:
            is_far = length_of(self.way) > self._robot.length_unit * 3 / 4
            if is_far and self._blockages.may_pass(solids, np.array((x, y)), time):
                return True
            self._blockages.note_detour(solids[solid], np.array((x, y)), time)
            self._is_given_up = True
        return False

    def _check_stops(self, solids: Array, workspace: Array | None) -> None:
        keep_out, itinerary = self._robot.keep_out, self.itinerary
        goal = (*itinerary.aim, len(itinerary.points) - 1)
        for stop in np.vstack([itinerary.next_stops(0.0), goal]):
            if first_near(solids, stop[:2], keep_out) < 0:
                continue
            self._lose_route()
            self._search, name = None, itinerary.name(int(stop[2]))
            if workspace is not None and first_near(solids[-4:], stop[:2], keep_out) >= 0:
                self.phase = Phase.GOAL_OUTSIDE_WORKSPACE
                self.reason = (
                    f"{name} is outside the workspace, or within {keep_out:g} m of its edge"
                )
            else:
                self.phase = Phase.GOAL_IN_OBSTACLE
                self.reason = f"{name} is inside an obstacle, or within {keep_out:g} m of one"
            return
        if self.phase in _MISPLACED:
            self._lose_route()

    def _search_is_due(self, position: Array, time: float) -> bool:
        if self.phase in _MISPLACED:
            return False
        slack = self._robot.keep_out / 4
        started_from, aimed_at = self._searched_ends
        changed = self._review_wanted or math.dist(self.itinerary.aim.tolist(), aimed_at) > slack
        if self.route is None:
            moved = math.dist(position, started_from) > slack
            return self.phase is Phase.ROUTING or changed or moved
        runs_out = not self._reaches_goal(self.route) and length_of(self.route) < 2 * self._horizon
        # After a dodge, going on is often shorter than going back.
        changed |= self.traffic is not NO_TRAFFIC and self._away > self._robot.keep_out
        is_time = time - self._searched_at >= _REVIEW_PERIOD
        return self._is_given_up or runs_out or (changed and is_time)

    def _start_search(self, solids: Array, position: Array, time: float) -> None:
        stops = self.itinerary.next_stops(4 * self._horizon)
        avoided = self._blockages.remembered(solids, time)
        if self.traffic is not NO_TRAFFIC:
            slow = self.traffic.slower_than(_SLOW * self._robot.speed_limit, time)
            avoided = np.vstack([avoided, slow])
        self._search = route_through(self._robot, solids, avoided, position, stops)
        self._searched_ends = [position.tolist(), self.itinerary.aim.tolist()]
        self._searched_at = time
        # What is remembered will be forgotten, which is a change too.
        self._review_wanted = len(avoided) > 0 and self.phase is not Phase.GOAL_WALLED_OFF

    def _adopt(self, route: Array | None, time: float) -> None:
        old = None if self._is_given_up else self.route
        if route is None:
            if old is None or not self._reaches_goal(old):
                self._lose_route()
                self.phase = Phase.GOAL_WALLED_OFF
                self.reason = (
                    "the goal is walled off: no passage to it is wide enough for the robot"
                )
            return
        # The robot may have passed waypoints while the search went on.
        behind = np.flatnonzero((route[:, 2] != NO_STOP) & (route[:, 2] < self.itinerary.passed))
        route = route[min(behind.max(initial=0), len(route) - 2) :]
        if old is not None and old[-1, 2] == route[-1, 2]:
            length, keep_out = length_of(old), self._robot.keep_out
            length += self._away if self.traffic is not NO_TRAFFIC else 0.0
            worth = _WORTH_A_TURN * length + keep_out
            if length - length_of(route) < (worth if self._blockages.are_restless(time) else 0.01):
                return
            self._blockages.note_shortcut(time)
        self.route, self.phase, self.reason = route, Phase.FLYING, "flying to the goal"
        self._unchecked, self._is_given_up = True, False
        self._end_at_aim()

    def _reaches_goal(self, route: Array) -> bool:
        return bool(route.item(-1) == len(self.itinerary.points) - 1)

    def _end_at_aim(self) -> None:
        if self.route is not None and self._reaches_goal(self.route):
            self.route[-1, :2] = self.itinerary.aim

    def _lose_route(self) -> None:
        self.route = self.way = None
        self.phase, self.reason = Phase.ROUTING, "searching for a route"
        self._is_blocked = self._is_given_up = False


@cache
def warm_up_guidance() -> None:
    """Route once round a box, so that all of guidance is compiled before a real goal arrives."""
    guide = Guide(Robot(), Itinerary(np.array([[2.0, 0.0]]), 0.0))
    NO_TRAFFIC.slower_than(0.0, 0.0)
    solids = solids_of(np.array([[0.9, 1.1, -1.0, 1.0]]))
    guide.update(solids, solids, None, np.zeros(2), 0.0)
