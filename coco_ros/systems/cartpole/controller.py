"""From the cart-pole's state and time to a force: LQR where that will do, contact MPC elsewhere."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.first_compile import compiles
from coco_ros.runtime.policy import Policy, load
from coco_ros.runtime.recorder import needs_guess
from coco_ros.runtime.result import Result
from coco_ros.systems.cartpole.lqr import GAIN, clear_rollout, saturated_force
from coco_ros.systems.cartpole.physics import FORCE_LIMIT, HORIZON, STEP, Array, advance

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
    """The states expected from when the force acts, one row a STEP."""
    result: Result | None = None
    """This step's solve, if it needed one."""


class LqrController:
    """Saturated LQR at the rate that it was designed for. The baseline: it knows of no wall."""

    period = STEP

    def reset(self) -> None:
        """There is nothing to forget."""

    def step(self, state: ArrayLike, time: float) -> Command:
        """The command for `state`. Raises ParameterError unless it is four finite numbers."""
        return Command(saturated_force(GAIN, checked_state(state)), "lqr")


class CartpoleController:
    """Balances the pole at the middle of the rail, and leans it on a wall when it must.

    `deadline` (s, or None) bounds each solve. `delay` (s) is the time from a state's measurement
    until its command acts; the controller plans from the state that it expects by then.
    Construction loads and compiles everything, and raises a CocoError for a wrong argument.
    """

    period = 0.02
    """Seconds between steps. Faster is harmless, and 0.05 still works."""

    @compiles("the cart-pole's controller")
    def __init__(
        self,
        model: str | Path | Policy = "cartpole",
        deadline: float | None = 0.005,
        delay: float = 0.0,
    ) -> None:
        if not 0 <= delay <= MAX_DELAY:
            raise ParameterError(f"delay: {delay} is not between 0 and {MAX_DELAY} s")
        self.policy = load(model) if isinstance(model, str | Path) else model
        self._deadline, self._delay = deadline, float(delay)
        self._sent: deque[tuple[float, float]] = deque(maxlen=1000)  # (acts from, force)
        self._guess: Result | None = None
        try:
            trial = self.policy.solve(x0=_UPRIGHT, goal=_UPRIGHT)
            fits = trial["states"].shape == (HORIZON + 1, 4) and trial["controls"].shape[1] == 3
        except (ParameterError, KeyError):
            fits = False
        if not fits:
            raise ParameterError("model: not a cart-pole model; use cartpole or one made like it")
        self.policy.solve(x0=_UPRIGHT, goal=_UPRIGHT, deadline=deadline)
        saturated_force(GAIN, clear_rollout(GAIN, advance(_UPRIGHT, 0.0, STEP))[0])

    def reset(self) -> None:
        """Forget the last plan and the commands on their way, as when time goes back."""
        self._sent.clear()
        self._guess = None

    def step(self, state: ArrayLike, time: float) -> Command:
        """The command for `state`, measured at `time` (s).

        Raises ParameterError unless the state is four finite numbers.
        """
        if not self._delay:
            return self._decide(checked_state(state))
        command = self._decide(self._anticipate(checked_state(state), time))
        self._sent.append((time + self._delay, command.force))
        return command

    def _decide(self, state: Array) -> Command:
        guess, self._guess = self._guess, None
        if not abs(state[1]) <= math.pi / 2:
            # No force can lift it, and any force would only ram the end of the rail.
            return Command(0.0, "fallen")
        if (path := clear_rollout(GAIN, state)) is not None:
            return Command(saturated_force(GAIN, state), "lqr", path[: HORIZON + 1])
        result = self.policy.solve(x0=state, goal=_UPRIGHT, deadline=self._deadline, guess=guess)
        if needs_guess(self.policy, result):
            # A period is less than half of the plan's step, so the plan is not shifted.
            self._guess = result if result.solved else guess
        if not result.solved:
            return Command(saturated_force(GAIN, state), "fallback", None, result)
        force = min(max(float(result["controls"][0, 0]), -FORCE_LIMIT), FORCE_LIMIT)
        return Command(force, str(result.source), result["states"], result)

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
                state, time = advance(state, force, float(begins - time)), begins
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
