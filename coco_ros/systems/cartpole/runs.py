"""Closed-loop runs of the cart-pole: where they start, and when they have succeeded."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import numbered_lines, parse_record, read_document
from coco_ros.systems.cartpole.physics import RAIL_LIMIT, SETTLED, Array, State

DEMO_START = (0.2, 0.05, 0.85, -0.55)
"""The tip is heading for the right wall, and saturated LQR loses the pole."""
START_BOUNDS = np.array([0.4, 0.25, 1.0, 1.0])

_Position = Annotated[float, Field(ge=-RAIL_LIMIT, le=RAIL_LIMIT)]
_Angle = Annotated[float, Field(ge=-np.pi, le=np.pi)]
_Rate = Annotated[float, Field(ge=-100, le=100)]


class Run(BaseModel):
    """A start (p, θ, ṗ, θ̇), and the seconds allowed to settle from it."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    start: tuple[_Position, _Angle, _Rate, _Rate]
    duration: float = Field(default=10.0, gt=0, le=3600)
    name: str = ""


def is_settled(state: State) -> bool:
    """Whether every entry of the state is within SETTLED of zero."""
    return bool(np.abs(state).max() < SETTLED)


def random_start(rng: np.random.Generator) -> Array:
    """Uniform in START_BOUNDS. From about half of these the pole cannot be saved."""
    return rng.uniform(-START_BOUNDS, START_BOUNDS)


def read_runs(path: str | Path) -> list[Run]:
    """One run from YAML or JSON, or many from JSON Lines. Raises FileError, with the line."""
    if Path(path).suffix.lower() not in (".jsonl", ".ndjson"):
        return [_checked(read_document(path), str(path))]
    runs = []
    for number, line in numbered_lines(path):
        place = f"{path}, line {number}"
        try:
            fields = parse_record(line)
        except FileError as error:
            raise FileError(f"{place}: {error}") from None
        runs.append(_checked(fields, place))
    if not runs:
        raise FileError(f"{path} holds no run; write one JSON object a line")
    return runs


def _checked(fields: Any, place: str) -> Run:
    try:
        return checked(Run, fields)
    except ParameterError as error:
        form = "; a run needs `start`: [position, angle, velocity, angular velocity]"
        about_start = str(error).startswith(("start", "expected")) and "?" not in str(error)
        raise FileError(f"{place}: {error}{form if about_start else ''}") from None
