"""A scene to fly, read from our own files, dynobench problems or Nav2 maps."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from coco_ros.runtime.errors import CocoError, FileError, describe_invalid
from coco_ros.runtime.files import numbered_lines, parse_record, read_document
from coco_ros.runtime.resources import resource_path
from coco_ros.systems.freeflyer.maps import Shape, dynobench_fields, nav2_fields
from coco_ros.systems.freeflyer.obstacles import Array, as_boxes, as_numbers, as_workspace
from coco_ros.systems.freeflyer.robot import Robot


@dataclass(frozen=True, eq=False)
class Scene:
    """One run, in SI units. Raises ParameterError for a misshapen or non-finite field."""

    start: Array
    goal: Array
    obstacles: Array = field(default_factory=lambda: np.empty((0, 4)))
    workspace: Array | None = None
    robot: Robot = field(default_factory=Robot)
    #: The length of a known route, to judge a flight's time by.
    route_length: float | None = None
    name: str = ""
    start_velocity: Array = field(default_factory=lambda: np.zeros(2))

    def __post_init__(self) -> None:
        for name in ("start", "goal", "start_velocity"):
            object.__setattr__(self, name, as_numbers(getattr(self, name), name, 2))
        object.__setattr__(self, "obstacles", as_boxes(self.obstacles))
        if self.workspace is not None:
            object.__setattr__(self, "workspace", as_workspace(self.workspace))


class _Record(BaseModel):
    """Our own format. An unknown key is refused: it could be a misspelt `obstacles`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str = ""
    start: tuple[float, float] | None = None
    goal: tuple[float, float] | None = None
    start_velocity: tuple[float, float] = (0.0, 0.0)
    workspace: tuple[float, float, float, float] | None = None
    obstacles: Any = None
    shapes: list[Shape] = Field(default_factory=list)
    route_length: float | None = Field(default=None, gt=0)
    robot_radius: float = Robot.radius
    mass: float = Robot.mass
    thrust: float = Robot.thrust
    speed_limit: float = Robot.speed_limit
    margin: float = Robot.margin


def read_scenes(
    path: str | Path, start: ArrayLike | None = None, goal: ArrayLike | None = None
) -> list[Scene]:
    """Every scene in a file, or the shipped scene of that name.

    `start` and `goal` replace the file's; a Nav2 map needs both. Raises FileError, which names
    the file, the line of a JSON Lines file, and the field.
    """
    file = Path(path)
    shipped = {scene.stem: scene for scene in resource_path("scenes").glob("*.yaml")}
    if str(path) in shipped and not file.is_file():
        file = shipped[str(path)]
    if file.suffix.lower() not in (".jsonl", ".ndjson"):
        return [_read_scene(read_document(file), file, None, start, goal)]
    scenes = [_read_scene(line, file, number, start, goal) for number, line in numbered_lines(file)]
    if not scenes:
        raise FileError(f"{file} holds no scene; write one JSON object a line")
    return scenes


def _read_scene(
    content: Any, file: Path, line: int | None, start: ArrayLike | None, goal: ArrayLike | None
) -> Scene:
    place = f"{file}, line {line}" if line else str(file)
    try:
        fields = parse_record(content) if line else content
        if not isinstance(fields, dict):
            raise FileError("not a scene; write keys such as start, goal and obstacles")
        if "environment" in fields:
            fields = dynobench_fields(fields)
        elif "image" in fields:
            fields = nav2_fields(fields, file.parent)
        name = f"{file.stem}:{line}" if line else file.stem
        return _build(_Record.model_validate(fields), name, start, goal)
    except ValidationError as error:
        raise FileError(f"{place}: {describe_invalid(error)}") from None
    except CocoError as error:
        raise FileError(f"{place}: {error}") from None


def _build(record: _Record, name: str, start: ArrayLike | None, goal: ArrayLike | None) -> Scene:
    same_route = start is None and goal is None
    start = record.start if start is None else start
    goal = record.goal if goal is None else goal
    if start is None or goal is None:
        raise FileError("the scene needs a start and a goal; give each as (x, y)")
    boxes = as_boxes([] if record.obstacles is None else record.obstacles)
    return Scene(
        start=np.asarray(start),
        goal=np.asarray(goal),
        obstacles=np.vstack([boxes, *(shape.cover() for shape in record.shapes)]),
        workspace=None if record.workspace is None else np.array(record.workspace),
        robot=Robot(
            record.mass, record.thrust, record.speed_limit, record.robot_radius, record.margin
        ),
        route_length=record.route_length if same_route else None,
        name=record.name or name,
        start_velocity=np.array(record.start_velocity),
    )
