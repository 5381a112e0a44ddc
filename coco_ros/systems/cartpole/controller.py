"""From the cart-pole's state and time to a force: LQR where that will do, contact MPC elsewhere."""

import math
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.first_compile import compiles
from coco_ros.runtime.policy import Policy, load
from coco_ros.runtime.recorder import needs_guess
from coco_ros.runtime.result import Result
from coco_ros.systems.cartpole.lqr import Regulator
from coco_ros.systems.cartpole.physics import Array, advance
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant, not_a_cartpole, plant_of
from coco_ros.systems.cartpole.push import PushEstimator
from coco_ros.systems.cartpole.scales import HORIZON, scales_of

MAX_DELAY = 0.2
_MAX_STATE = 1e6
_UPRIGHT = np.zeros(4)


@dataclass(frozen=True)
class Command:
    """What one control step decided."""

    force: float
    """On the cart, in newtons; always finite and within the limit."""
    source: str
    """The solve's source, or else lqr, fallback (no plan in time, so LQR) or fallen (no force)."""
    plan: Array | None = None
    """The states expected from when the force acts, one row a step of the plan."""
    result: Result | None = None
    """This step's solve, if it needed one."""


class LqrController:
    """Saturated LQR at the rate that it was designed for. The baseline: it knows of no wall."""

    period = scales_of(SHIPPED).step

    def __init__(self, plant: CartpolePlant = SHIPPED) -> None:
        self.plant, self.period = plant, scales_of(plant).step
        self._regulator = Regulator(plant)

    def reset(self) -> None:
        """There is nothing to forget."""

    def step(self, state: ArrayLike, time: float) -> Command:
        """The command for `state`. Raises ParameterError unless it is four finite numbers."""
        return Command(self._regulator.force(checked_state(state)), "lqr")


class CartpoleController:
    """Balances the pole at the middle of the rail, and leans it on a wall when it must.

    `deadline` (s, or None) bounds each solve. `delay` (s) is the time from a state's measurement
    until its command acts; the controller plans from the state that it expects by then.
    `mode` is that of each solve. The plant is the one that the model was made for.
    Construction loads and compiles everything, and raises a CocoError for a wrong argument.
    """

    period = scales_of(SHIPPED).period
    """Seconds between steps, fewer for a quicker plant. Faster is harmless."""

    @compiles("the cart-pole's controller")
    def __init__(
        self,
        model: str | Path | Policy = "cartpole",
        deadline: float | None = 0.005,
        delay: float = 0.0,
        mode: str = "fast",
    ) -> None:
        if not 0 <= delay <= MAX_DELAY:
            raise ParameterError(f"delay: {delay} is not between 0 and {MAX_DELAY} s")
        self.policy = load(model) if isinstance(model, str | Path) else model
        self._deadline, self._delay, self._mode = deadline, float(delay), mode
        self._sent: deque[tuple[float, float]] = deque(maxlen=1000)  # (acts from, force)
        self._guess: Result | None = None
        self.plant = plant_of(self.policy.program)
        self.period = scales_of(self.plant).period
        self._regulator, self._push = Regulator(self.plant), PushEstimator(self.plant)
        #: Set this false while the robot does not apply the forces, or they would seem resisted.
        self.estimates_push = True
        try:
            fits = len(self.policy.solve(x0=_UPRIGHT, goal=_UPRIGHT)["states"]) == HORIZON + 1
        except (ParameterError, KeyError):
            fits = False
        if not fits:
            raise not_a_cartpole()
        self._solve(_UPRIGHT, None)
        self._regulator.clear_rollout(advance(self.plant, _UPRIGHT, 0.0, self.period))
        self._regulator.force(_UPRIGHT)

    @property
    def push(self) -> float:
        """The estimate of a steady outside force on the cart (N), which commands cancel."""
        return self._push.force

    @property
    def warning(self) -> str:
        """One line while that leaves too little force, and else empty."""
        return self._push.warning

    def reset(self) -> None:
        """Forget the last plan, the push and the commands on their way, as when time goes back."""
        self._push.reset()
        self._sent.clear()
        self._guess = None

    def step(self, state: ArrayLike, time: float) -> Command:
        """The command for `state`, measured at `time` (s).

        Raises ParameterError unless the state is four finite numbers.
        """
        measured = checked_state(state)
        command = self._decide(self._anticipate(measured, time) if self._delay else measured)
        if not self.estimates_push:
            self._push.reset()
        if (push := self._push.force) and command.source != "fallen":
            limit = self.plant.force_limit
            command = replace(command, force=min(max(command.force - push, -limit), limit))
        if command.source == "lqr":
            self._push.observe(measured, time, command.force)
        else:
            self._push.interrupt()
        if self._delay:
            self._sent.append((time + self._delay, command.force + push))
        return command

    def _decide(self, state: Array) -> Command:
        guess, self._guess = self._guess, None
        if not abs(state[1]) <= math.pi / 2:
            # No force can lift it, and any force would only ram the end of the rail.
            return Command(0.0, "fallen")
        if (path := self._regulator.clear_rollout(state)) is not None:
            return Command(self._regulator.force(state), "lqr", path[: HORIZON + 1])
        result = self._solve(state, guess)
        if needs_guess(self.policy, result):
            # A period is less than half of the plan's step, so the plan is not shifted.
            self._guess = result if result.solved else guess
        if not result.solved:
            return Command(self._regulator.force(state), "fallback", None, result)
        limit = self.plant.force_limit
        force = min(max(float(result["controls"][0, 0]), -limit), limit)
        return Command(force, str(result.source), result["states"], result)

    def _solve(self, state: Array, guess: Result | None) -> Result:
        return self.policy.solve(
            x0=state, goal=_UPRIGHT, mode=self._mode, deadline=self._deadline, guess=guess
        )

    def _anticipate(self, state: Array, time: float) -> Array:
        """The state once the commands already sent have had their effect."""
        if not math.isfinite(time):
            raise ParameterError(f"time: {time} is not a finite number of seconds")
        sent, end = self._sent, time + self._delay
        if sent and sent[-1][0] > end:
            self.reset()
        while len(sent) > 1 and sent[1][0] <= time:
            sent.popleft()
        force = 0.0
        for begins, next_force in (*sent, (end, 0.0)):
            if begins > time:
                state, time = advance(self.plant, state, force, float(begins - time)), begins
            force = next_force
        return state


def checked_state(state: ArrayLike) -> Array:
    """A copy with the angle in [−π, π]. Raises ParameterError unless it is four finite numbers."""
    try:
        checked = np.array(state, dtype=np.float64)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.shape != (4,) or not np.abs(checked).max() < _MAX_STATE:
        raise ParameterError(
            "state: expected four finite numbers (position, angle and their rates),"
            f" each under {_MAX_STATE:g}, but got {str(state)[:80]}"
        )
    checked[1] = math.remainder(checked[1], math.tau)
    return checked
