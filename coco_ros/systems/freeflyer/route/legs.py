"""A route through several stops, as rows (x, y, the stop's number or NO_STOP)."""

from collections.abc import Generator

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import STEP, Robot
from coco_ros.systems.freeflyer.route.routing import find_route
from coco_ros.systems.freeflyer.world.geometry import can_reach

NO_STOP = -1.0
#: Metres beyond the keep-out. A passage that leaves the planner no room at all is of no use.
_LEEWAY = 0.002
#: Solids tested against straight legs between two pauses.
_TESTS_A_SLICE = 30_000


def length_of(route: Array) -> float:
    """Metres along a route."""
    return float(np.hypot(*(route[1:, :2] - route[:-1, :2]).T).sum())


def route_through(
    robot: Robot, solids: Array, avoided: Array, start: Array, stops: Array
) -> Generator[None, None, Array | None]:
    """The route, or None. It keeps clear of `avoided` too, where it can. Pauses as it works."""
    choices = [np.vstack([avoided, solids]), solids] if len(avoided) else [solids]
    legs: list[Array] = []
    for count, stop in enumerate(stops, start=1):
        for world in choices:
            if (leg := (yield from _leg(robot, world, start, stop[:2]))) is not None:
                break
        else:
            return None
        rows = np.column_stack([leg, np.full(len(leg), NO_STOP)])
        rows[-1], start = stop, stop[:2]
        legs.append(rows[1:] if legs and (leg[0] == legs[-1][-1, :2]).all() else rows)
        if count % (_TESTS_A_SLICE // (len(solids) + 3000) + 1) == 0:
            yield
    return np.vstack(legs)


def _leg(
    robot: Robot, solids: Array, start: Array, end: Array
) -> Generator[None, None, Array | None]:
    comfort = robot.length_unit * STEP / 2 + robot.margin / 3
    route = yield from find_route(solids, robot.keep_out + _LEEWAY, start, end, comfort)
    if route is None or not (
        can_reach(solids, robot.least_keep_out, start, route[0])
        and can_reach(solids, robot.keep_out, end, route[-1])
    ):
        return None
    return route if (route[-1] == end).all() else np.vstack([route, end])
