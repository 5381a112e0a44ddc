"""One replan: scale the surroundings onto the model, solve, scale back and verify."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.recorder import needs_guess
from coco_ros.systems.freeflyer.mpc import boxes
from coco_ros.systems.freeflyer.mpc.clearance import FINE, fly_and_check, rooms_of
from coco_ros.systems.freeflyer.mpc.plan import Flown, Plan, straight_stop
from coco_ros.systems.freeflyer.mpc.posing import Posed, pose
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, Robot
from coco_ros.systems.freeflyer.traps.lookout import NO_COURSE, Lookout
from coco_ros.systems.freeflyer.traps.stages import STILL, SURE
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC, World

if TYPE_CHECKING:
    from coco_ros.runtime.policy import Policy
    from coco_ros.runtime.result import Result

#: How far a verified plan may be short of its distance, in the model's units: solver's rounding.
_TOLERANCE = 1e-5
#: An unproven plan is poor from this share of the cost of standing still.
_STALLED = 0.5
#: Steps after which other ways through traffic, and traps, are looked for again.
_RECONSIDER = 1.2


class Planner:
    """Plans along a route for one robot. Raises ParameterError if `policy` is another model's."""

    def __init__(self, robot: Robot, policy: Policy, deadline: float) -> None:
        self._policy, self._deadline = policy, deadline
        self.fit(robot)
        self.lookout = Lookout()
        self._needs_guess, self._reconsidered_at, self._look_is_due = False, -math.inf, False
        #: Whether the model is of the kind that knows only upright boxes that stand still.
        self.knows_only_boxes = boxes.is_box_model(policy.parameters)
        self._posed = Posed.blank()
        #: What the model was last asked, and its guess. The next replan writes over them.
        self.parameters = {name: getattr(self._posed, name) for name in Posed._fields[2:]}
        self.guess = {"states": self._posed.guess}
        try:
            self.plan(np.zeros(4), np.zeros((2, 3)), World(NO_SOLIDS))
        except ParameterError as error:
            raise ParameterError(
                f"the model is not a free-flyer controller's; use 'freeflyer' ({error})"
            ) from None
        # So that these are compiled too, even if that solve was late.
        rest, world = np.zeros(4), World(NO_SOLIDS)
        self.clears_solids(self._flown(np.zeros((HORIZON, 2)), rest, world)[0], world)
        Lookout().manoeuvres(rest, np.zeros((2, 3)), world, self._scale)

    def fit(self, robot: Robot) -> None:
        """Plan within these limits from now on."""
        self.robot, self._scale = robot, robot.scale
        self._times: Array = np.arange(HORIZON + 1.0) * robot.scale.step
        self._least_room = -2 * FINE - _TOLERANCE * robot.length_unit

    def plan(
        self, state: Array, route: Array, world: World, last: Flown | None = None
    ) -> tuple[Plan | None, Result]:
        """A plan from `state` that is verified against every obstacle, or None; and the solve."""
        scale = self._scale
        last = last or (*straight_stop(state, scale.speed**2 / scale.length), 0.0)
        if self.knows_only_boxes:
            return self._plan_among_boxes(state, route, world, last)
        if world.traffic is NO_TRAFFIC:
            self._pose(state, route, world, last, NO_COURSE)
            result = self._solve_still()
            return self._verified(result, state, world), result
        return self._plan_in_traffic(state, route, world, last)

    def least_bad(
        self, state: Array, route: Array, world: World, fallback: Plan
    ) -> tuple[Plan, bool]:
        """`fallback`, or a manoeuvre with more room in traffic; and whether that is enough."""
        if world.traffic is NO_TRAFFIC:
            return fallback, True
        manoeuvres, gets_away = self.lookout.manoeuvres(state, route, world, self._scale)
        if self.clears_traffic(fallback, world, tight=False):
            return fallback, True
        best = next((plan for plan in manoeuvres if self.clears_solids(plan, world)), fallback)
        if not gets_away:
            best = min(fallback, best, key=lambda plan: self._lack(plan, world))
        return best, self._is_clear(best, world, self._scale.keep_out, False)

    def _lack(self, plan: Plan, world: World) -> float:
        solids, traffic, now = world
        still, wanted = rooms_of(
            solids, self._scale.least_keep_out, traffic, now, False, self._scale, *plan
        )
        _, needed = rooms_of(NO_SOLIDS, 0.0, traffic, now, True, self._scale, *plan)
        return -wanted - SURE * needed - STILL * still

    def clears_solids(self, plan: Plan, world: World) -> bool:
        """Whether the whole curve keeps half the margin from them, or what it starts with."""
        still = world._replace(traffic=NO_TRAFFIC)
        return self._is_clear(plan, still, self._scale.least_keep_out, True)

    def clears_traffic(self, plan: Plan, world: World, tight: bool) -> bool:
        """Whether the curve, and the rest at its end, are clear for as long as a new plan lasts."""
        if world.traffic is NO_TRAFFIC:
            return True
        return self._is_clear(plan, World(NO_SOLIDS, *world[1:]), 0.0, tight)

    def _is_clear(self, plan: Plan, world: World, distance: float, tight: bool) -> bool:
        solids, traffic, now = world
        rooms = rooms_of(solids, distance, traffic, now, tight, self._scale, *plan)
        return min(rooms) >= self._least_room

    def _plan_in_traffic(
        self, state: Array, route: Array, world: World, last: Flown
    ) -> tuple[Plan | None, Result]:
        """Most replans only refine the last plan. The others reconsider it, and look for traps."""
        lookout, scale, now = self.lookout, self._scale, world.now
        owes_look = self._look_is_due
        refines = 0 < now - self._reconsidered_at < _RECONSIDER * scale.step
        if not refines:
            self._reconsidered_at, self._look_is_due = now, True
            lookout.drop_stale(now, scale)
        self._pose(state, route, world, last, lookout.course(now))
        result = self._solve_from_guess(refines)
        plan = self._verified(result, state, world)
        # After a long solve, the look is left to the next replan.
        if not (plan and self._look_is_due and (owes_look or result.seconds < self._deadline / 2)):
            return plan, result
        self._look_is_due = False
        if lookout.steers_off(plan, state, route, world, scale):
            course = lookout.course(now)
            self._pose(state, route, world, course, course)
            result = self._solve_from_guess(refines=True)
            plan = self._verified(result, state, world)
        return plan, result

    def _pose(self, state: Array, route: Array, world: World, last: Flown, course: Flown) -> None:
        unnamed = (world.traffic[:], self._scale[:], self._posed[:])
        pose(state, route, world.solids, world.now, last, course, unnamed)

    def _solve_from_guess(self, refines: bool) -> Result:
        solve, deadline = self._policy.solve, self._deadline
        if refines:
            result = solve(**self.parameters, mode="learned", deadline=deadline, guess=self.guess)
            if result.solved or result.seconds >= deadline:
                return result
            deadline -= result.seconds
        return solve(**self.parameters, deadline=deadline, guess=self.guess)

    def _solve_still(self) -> Result:
        guess = self.guess if self._needs_guess else None
        result = self._policy.solve(**self.parameters, deadline=self._deadline, guess=guess)
        self._needs_guess = needs_guess(self._policy, result)
        return result

    def _verified(self, result: Result, state: Array, world: World) -> Plan | None:
        if not result.solved:
            return None
        plan, room = self._flown(result["controls"], state, world)
        return plan if room >= self._least_room else None

    def _flown(self, controls: Array, state: Array, world: World) -> tuple[Plan, float]:
        rows = (self._times, np.empty((HORIZON + 1, 4)), np.empty((HORIZON + 1, 2)))
        unnamed = (world.traffic[:], self._scale[:], rows)
        room = fly_and_check(controls, state, self._posed.axes, world.solids, world.now, unnamed)
        return Plan(*rows), room

    def _plan_among_boxes(
        self, state: Array, route: Array, world: World, last: Flown
    ) -> tuple[Plan | None, Result]:
        """The search may stall on every replan, and then it is asked for less."""
        outcome, way = None, route
        for is_retry in (False, True) if len(route) > 2 else (False,):
            if is_retry:
                way = boxes.just_past_first_bend(route, self._scale.keep_out / 4)
            self.guess["states"], *values = boxes.pose_boxes(
                state, way, world.solids, self._scale, last
            )
            self.parameters = dict(zip(boxes.PARAMETERS, values, strict=True))
            result = self._solve_still()
            plan = self._verified(result, state, world)
            outcome = (plan, result) if plan or not outcome else outcome
            standing = float(np.sum(self.parameters["targets"] ** 2))
            if result.status != "feasible" or result.cost <= _STALLED * standing:
                break
        assert outcome is not None
        return outcome
