"""What both closed loops share: the disturbances, and the record of a run."""

from __future__ import annotations

import json
from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from coco_ros.sim.plant import TICK

if TYPE_CHECKING:
    from collections.abc import Iterator

    from numpy.typing import ArrayLike, NDArray

    from coco_ros.sim.plant import Plant

_ROW_TICKS = 10  # the log has a row at least this often
_Newtons = Annotated[float, Field(ge=-1e4, le=1e4)]


class Disturbances(BaseModel):
    """How the simulated robot differs from what its controller believes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    #: The true mass is (1 + mass_error) times the nominal one.
    mass_error: float = Field(default=0.0, ge=-0.9, le=10)
    #: Standard deviation of each measured joint position (m or rad).
    position_noise: float = Field(default=0.0, ge=0, le=1)
    #: Seconds from a state's measurement until its command acts.
    delay: float = Field(default=0.0, ge=0, le=10)
    seed: int = Field(default=0, ge=0)
    #: The flyer's steady outside force (N).
    push: tuple[_Newtons, _Newtons] = (0.0, 0.0)
    #: Whether the flyer knows of obstacles only from a laser scanner.
    scan: bool = False
    #: The velocity of each moving shape is reported wrong by this share of its speed.
    velocity_error: float = Field(default=0.0, ge=0, le=10)


@dataclass
class RunLog:
    """The simulator's true states. Row i of `forces` (N) acts from `times[i]` (s) on."""

    outcome: str
    times: NDArray[np.float64]
    states: NDArray[np.float64]
    forces: NDArray[np.float64]
    #: What the system adds, such as the least clearance; it must be plain JSON data.
    details: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> str:
        """One line of the log."""
        rows = {name: getattr(self, name).tolist() for name in ("times", "states", "forces")}
        return json.dumps({"outcome": self.outcome, **self.details, **rows}, separators=(",", ":"))


class Rig:
    """Stands between a controller and a plant: adds the disturbances, and records the truth."""

    def __init__(self, plant: Plant, inputs: int, disturbances: Disturbances) -> None:
        self.plant = plant
        self._random = np.random.default_rng(disturbances.seed)
        self._noise = disturbances.position_noise
        self._delay = round(disturbances.delay / TICK)
        self._push = np.array(disturbances.push[:inputs])
        self._now = 0
        self._force: NDArray[np.float64] = np.zeros(inputs)
        self._waiting: deque[tuple[int, NDArray[np.float64]]] = deque()
        self._rows: list[tuple[float, NDArray[np.float64], NDArray[np.float64]]] = []

    def measure(self) -> NDArray[np.float64]:
        """The state as the controller sees it."""
        state = self.plant.state
        state[:2] += self._random.normal(0, self._noise, 2)
        return state

    def command(
        self, force: ArrayLike, period: float
    ) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64], float]]:
        """Send a force and let `period` seconds pass, in stretches of constant force.

        Yields (state before, force with the push, seconds) after each; stop early to end the run.
        """
        self._waiting.append((self._now + self._delay, np.array(force, float, ndmin=1)))
        end = self._now + max(1, round(period / TICK))
        while self._now < end:
            if self._waiting and self._waiting[0][0] <= self._now:
                self._force = self._waiting.popleft()[1]
            remaining = min(end, self._waiting[0][0] if self._waiting else end) - self._now
            ticks = min(remaining, _ROW_TICKS)
            before = self.plant.state
            self._rows.append((self.plant.time, before, self._force))
            acting = self._force + self._push
            self.plant.advance(acting, ticks * TICK)
            self._now += ticks
            yield before, acting, ticks * TICK

    def finish(self, outcome: str, **details: Any) -> RunLog:
        """The record so far, closed by the present state and no force."""
        last = (self.plant.time, self.plant.state, np.zeros_like(self._force))
        times, states, forces = map(np.array, zip(*self._rows, last, strict=True))
        return RunLog(outcome, times, states, forces, details)
