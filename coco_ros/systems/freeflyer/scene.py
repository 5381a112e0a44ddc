"""A scene to fly, read from our own files, dynobench problems or Nav2 maps."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import CocoError, FileError, ParameterError
from coco_ros.runtime.resources import resource_path
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import numbered_lines, parse_record, read_document
from coco_ros.systems.freeflyer.obstacles import (
    MAX_OBSTACLES,
    Array,
    as_boxes,
    as_coordinates,
    as_workspace,
)
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.dynobench import dynobench_record
from coco_ros.systems.freeflyer.world.nav2 import nav2_record
from coco_ros.systems.freeflyer.world.record import Record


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
    #: Still and moving. `obstacles` also holds a cover of each still one.
    shapes: tuple[Shape, ...] = ()
    #: The duration of a known flight, in seconds.
    known_time: float | None = None
    #: The obstacles that are no shape's cover.
    boxes: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("start", "goal", "start_velocity"):
            object.__setattr__(self, name, as_coordinates(getattr(self, name), name, 2))
        object.__setattr__(self, "shapes", tuple(self.shapes))
        boxes, covers = as_boxes(self.obstacles), _covers(self.shapes)
        if len(covers):
            known = set(map(bytes, covers))
            boxes = boxes[[bytes(box) not in known for box in boxes]]
        object.__setattr__(self, "boxes", boxes)
        object.__setattr__(self, "obstacles", as_boxes(np.vstack([boxes, covers])))
        if self.workspace is not None:
            object.__setattr__(self, "workspace", as_workspace(self.workspace))


def _covers(shapes: tuple[Shape, ...]) -> Array:
    parts, count = [np.empty((0, 4))], 0
    for shape in shapes:
        if not shape.moves:
            parts.append(shape.cover())
            if (count := count + len(parts[-1])) > MAX_OBSTACLES:
                raise ParameterError(
                    f"shapes: their boxes are over the limit of {MAX_OBSTACLES}; use fewer shapes"
                )
    return np.vstack(parts)


def read_scenes(
    path: str | Path, start: ArrayLike | None = None, goal: ArrayLike | None = None
) -> list[Scene]:
    """Every scene in a file, or the shipped scene of that name.

    `start` and `goal` replace the file's; a Nav2 map needs both. Raises FileError, which names
    the file, the line of a JSON Lines file, and the field.
    """
    file = Path(os.path.expanduser(path))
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
        if "environment" in fields and "image" in fields:
            raise FileError("environment is dynobench's key and image is Nav2's; keep one")
        if "environment" in fields:
            record = dynobench_record(fields)
        elif "image" in fields:
            record = nav2_record(fields, file)
        else:
            record = checked(Record, fields, hints=("environment", "image"))
        return _build(record, f"{file.stem}:{line}" if line else file.stem, start, goal)
    except CocoError as error:
        raise FileError(f"{place}: {error}") from None


def _build(record: Record, name: str, start: ArrayLike | None, goal: ArrayLike | None) -> Scene:
    same_route = start is None and goal is None
    start = record.start if start is None else start
    goal = record.goal if goal is None else goal
    if start is None or goal is None:
        raise FileError("the scene needs a start and a goal; give each as (x, y)")
    return Scene(
        start=np.asarray(start),
        goal=np.asarray(goal),
        obstacles=np.reshape(record.obstacles, (-1, 4)),
        workspace=None if record.workspace is None else np.array(record.workspace),
        robot=Robot(
            record.mass, record.thrust, record.speed_limit, record.robot_radius, record.margin
        ),
        route_length=record.route_length if same_route else None,
        name=record.name or name,
        start_velocity=np.array(record.start_velocity),
        shapes=tuple(shape.build() for shape in record.shapes),
        known_time=record.known_time if same_route else None,
    )
