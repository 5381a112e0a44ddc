"""Closed-loop runs of the cart-pole: where they start, and when they have succeeded."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.runtime.program import Program
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import numbered_lines, parse_record, read_document
from coco_ros.systems.cartpole.physics import Array, State
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant, plant_of
from coco_ros.systems.cartpole.scales import scales_of

DEMO_START = (0.2, 0.05, 0.85, -0.55)
"""On the shipped plant, the tip is heading for the right wall, and saturated LQR loses the pole."""
_START_BOUNDS = np.array([0.4, 0.25, 1.0, 1.0])
_SETTLED = 0.05
_DURATION = 10.0

_Angle = Annotated[float, Field(ge=-np.pi, le=np.pi)]
_Rate = Annotated[float, Field(ge=-100, le=100)]


class Run(BaseModel):
    """A start (p, θ, ṗ, θ̇), and the seconds allowed to settle from it."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    start: tuple[float, _Angle, _Rate, _Rate]
    duration: float = Field(default=_DURATION, gt=0, le=3600)
    name: str = ""


def time_allowed(plant: CartpolePlant) -> float:
    """Seconds in which to settle, where a run does not say."""
    return float(np.clip(round(_DURATION * scales_of(plant).travel), _DURATION, 3600))


def is_settled(state: State, plant: CartpolePlant = SHIPPED) -> bool:
    """Whether every entry of the state is within 0.05 of zero, or less on a smaller plant."""
    return bool((np.abs(state) < _SETTLED * np.minimum(scales_of(plant).state, 1.0)).all())


def start_bounds(plant: CartpolePlant) -> Array:
    """The size of the random starts. About half of the shipped plant's cannot be saved."""
    return _START_BOUNDS * scales_of(plant).state


def random_start(rng: np.random.Generator, plant: CartpolePlant = SHIPPED) -> Array:
    bounds = start_bounds(plant)
    return rng.uniform(-bounds, bounds)


def demo_start(program: Program) -> tuple[float, ...]:
    """The start that a model keeps for a demonstration. Raises ParameterError."""
    return _run(plant_of(program), {"start": program.metadata.get("demo_start", DEMO_START)}).start


def read_runs(path: str | Path, plant: CartpolePlant = SHIPPED) -> list[Run]:
    """One run from YAML or JSON, or many from JSON Lines. Raises FileError, with the line."""
    if Path(path).suffix.lower() not in (".jsonl", ".ndjson"):
        return [_checked(plant, read_document(path), str(path))]
    runs = []
    for number, line in numbered_lines(path):
        place = f"{path}, line {number}"
        try:
            fields = parse_record(line)
        except FileError as error:
            raise FileError(f"{place}: {error}") from None
        runs.append(_checked(plant, fields, place))
    if not runs:
        raise FileError(f"{path} holds no run; write one JSON object a line")
    return runs


def _run(plant: CartpolePlant, fields: Any) -> Run:
    run = checked(Run, fields)
    if abs(run.start[0]) > plant.rail_limit:
        raise ParameterError(
            f"start.0: {run.start[0]:g} is off the rail, which ends at ±{plant.rail_limit:g} m"
        )
    if "duration" in run.model_fields_set:
        return run
    return run.model_copy(update={"duration": time_allowed(plant)})


def _checked(plant: CartpolePlant, fields: Any, place: str) -> Run:
    try:
        return _run(plant, fields)
    except ParameterError as error:
        form = "; a run needs `start`: [position, angle, velocity, angular velocity]"
        about_start = str(error).startswith(("start", "expected")) and "?" not in str(error)
        raise FileError(f"{place}: {error}{form if about_start else ''}") from None
