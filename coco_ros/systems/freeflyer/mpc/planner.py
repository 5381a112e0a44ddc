"""One replan: scale the surroundings onto the model, solve, scale back and verify."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.recorder import needs_guess
from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.mpc.slots import REACH, fill_slots
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, INRADIUS, STEP, Robot
from coco_ros.systems.freeflyer.route.reference import time_route
from coco_ros.systems.freeflyer.world.geometry import bounds_of, curve_is_clear, zones_in

if TYPE_CHECKING:
    from coco_ros.runtime.policy import Policy
    from coco_ros.runtime.result import Result

PARAMETERS = ("velocity", "speed_limits", "targets", "obstacles", "window")

#: Room that the window leaves around the expected path, in the model's units.
_WINDOW_PAD = 0.6
#: How far a verified plan may be inside a zone, in the model's units: the solver's rounding.
_TOLERANCE = 1e-5
#: An unproven plan is poor from this share of the cost of standing still.
_STALLED = 0.5


class Planner:
    """Plans along a route for one robot. Raises ParameterError if `policy` is another model's."""

    def __init__(self, robot: Robot, policy: Policy, deadline: float) -> None:
        self._policy, self._deadline = policy, deadline
        self.fit(robot)
        self._needs_guess = False
        #: What the model was last asked.
        self.parameters: dict[str, Array] = {}
        try:
            self.plan(np.zeros(4), np.zeros((2, 3)), np.empty((0, 4)))
        except ParameterError as error:
            raise ParameterError(
                f"the model is not a free-flyer controller's; use 'freeflyer' ({error})"
            ) from None

    def fit(self, robot: Robot) -> None:
        """Plan within these limits from now on."""
        self.robot = robot
        self._times: Array = np.arange(HORIZON + 1.0) * STEP * robot.time_unit
        self._state_units = np.repeat([robot.length_unit, robot.speed_limit], 2)

    def plan(
        self, state: Array, route: Array, solids: Array, last: Plan | None = None
    ) -> tuple[Plan | None, Result]:
        """A plan from `state` that is verified against every solid, or None; and the solve.

        `last` is what is left of the plan before.
        """
        guess = None
        if last is not None and self._needs_guess:
            states = last.sample(self._times)
            states[:, :2] -= state[:2]
            guess = {"states": states / self._state_units}
        plan, result = self._plan_along(state, route, solids, guess)
        self._needs_guess = needs_guess(self._policy, result)
        if len(route) > 2 and self._stalls(result):
            # The same poor answer would come on every replan, so ask for less.
            posed, nearer = self.parameters, _just_past_first_bend(route, self.robot.keep_out / 4)
            shorter, retried = self._plan_along(state, nearer, solids)
            if shorter is not None:
                return shorter, retried
            self.parameters = posed
        return plan, result

    def _stalls(self, result: Result) -> bool:
        """Whether the search stopped at a plan that is little better than standing still."""
        if result.status != "feasible":
            return False
        return result.cost > _STALLED * float(np.sum(self.parameters["targets"] ** 2))

    def _plan_along(
        self, state: Array, route: Array, solids: Array, guess: dict[str, Array] | None = None
    ) -> tuple[Plan | None, Result]:
        robot = self.robot
        footing = self._footing(state)
        values = _pose(
            state, route, solids, footing, robot.keep_out, robot.length_unit, robot.speed_limit
        )
        self.parameters = dict(zip(PARAMETERS, values, strict=True))
        result = self._policy.solve(
            **self.parameters, mode="fast", deadline=self._deadline, guess=guess
        )
        if not result.solved:
            return None, result
        states = result["states"] * self._state_units
        states[:, :2] += state[:2]
        states[0], states[-1, 2:] = state, 0.0
        accelerations = np.zeros((HORIZON + 1, 2))
        accelerations[:-1] = result["controls"] * (robot.speed_limit / robot.time_unit)
        plan = Plan(self._times, states, accelerations)
        return (plan if self.is_clear(plan, solids, robot.keep_out) else None), result

    def is_clear(self, plan: Plan, solids: Array, distance: float) -> bool:
        """Whether the whole curve keeps `distance` from all solids, or what it starts with."""
        length = self.robot.length_unit
        window = bounds_of(plan.states, length * STEP)
        zones = zones_in(solids, distance, window, self._footing(plan.states[0]))
        return bool(curve_is_clear(zones, *plan, _TOLERANCE * length))

    def _footing(self, state: Array) -> Array:
        """The box that zones are cut back from: the robot's position and, at a crawl, its drift.

        Without the drift, a robot resting in a margin would have no plan whenever noise pointed
        its velocity inwards.
        """
        x, y, vx, vy = state.tolist()
        robot = self.robot
        half_step = STEP * robot.time_unit / 2
        if math.hypot(vx, vy) * half_step > max(robot.margin / 10, 1e-4):
            return np.array((x, x, y, y))
        to_x, to_y = x + vx * half_step, y + vy * half_step
        return np.array((min(x, to_x), max(x, to_x), min(y, to_y), max(y, to_y)))


def _just_past_first_bend(route: Array, distance: float) -> Array:
    share = distance / max(math.dist(route[1, :2], route[2, :2]), distance)
    return np.vstack([route[:2], route[1] + share * (route[2] - route[1])])


@njit(cache=True)
def _pose(
    state: Array,
    route: Array,
    solids: Array,
    footing: Array,
    keep_out: float,
    length: float,
    speed_limit: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """The model's PARAMETERS, with the robot at the origin."""
    velocity = np.array((state[2] / speed_limit, state[3] / speed_limit))
    speed = math.hypot(velocity[0], velocity[1])
    # A robot that is too fast must slow down nearly as hard as it can.
    limits = np.empty(HORIZON)
    for knot in range(HORIZON):
        limits[knot] = max(1.0, speed / INRADIUS - 0.9 * STEP * (knot + 1))

    local = np.empty((len(route), 2))
    for point in range(len(route)):
        for axis in range(2):
            local[point, axis] = (route[point, axis] - state[axis]) / length
    targets = time_route(local, velocity, keep_out / length)

    # The robot's own stopping path must stay open too, whichever way the route goes.
    path = np.zeros((HORIZON + 2, 2))
    for axis in range(2):
        path[0, axis] = velocity[axis] * max(speed, STEP) / 2
        for knot in range(HORIZON):
            path[knot + 2, axis] = targets[knot, axis]
    window, in_metres = bounds_of(path, _WINDOW_PAD), np.empty(4)
    for face in range(4):
        window[face] = min(max(window[face], -REACH), REACH)
        in_metres[face] = state[face // 2] + window[face] * length
    zones = zones_in(solids, keep_out, in_metres, footing)
    for zone in range(len(zones)):
        for face in range(4):
            zones[zone, face] = (zones[zone, face] - state[face // 2]) / length
    slots, window = fill_slots(zones, window, path)
    return velocity, limits, targets, slots, window
