"""The keys of our own scene format, which may also stand in another project's file."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.spelling import near_miss
from coco_ros.runtime.storage.strict_yaml import CrampedList, DoubtfulList
from coco_ros.systems.freeflyer.obstacles import (
    MAX_OBSTACLES,
    Array,
    as_boxes,
    cover_box,
    cover_cylinder,
)
from coco_ros.systems.freeflyer.robot import Robot


class Shape(BaseModel):
    """A box with `size` (x, y) and a `yaw`, or a cylinder or sphere with `size` (radius,)."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    type: Literal["box", "cylinder", "sphere"]
    center: tuple[float, float]
    size: list[float] = Field(min_length=1, max_length=2)
    yaw: float = 0.0

    @field_validator("size", mode="before")
    @classmethod
    def _no_decimal_comma(cls, size: Any, info: ValidationInfo) -> Any:
        """A cylinder's height may follow its radius, unless the two could be one decimal number."""
        kind = info.data.get("type")
        if kind in ("cylinder", "sphere") and isinstance(size, list) and len(size) == 2:
            is_split = isinstance(size, CrampedList) or size[0] == 0 != size[1]
            if is_split or (kind == "sphere" and size[0] != size[1]):
                raise ValueError(f"a {kind} takes one number, its radius; use a decimal point")
        if kind == "box" and isinstance(size, DoubtfulList) and len(size) == 2:
            raise ValueError("the comma may be decimal; give two sides, with a space between them")
        return size

    def cover(self) -> Array:
        """Axis-aligned boxes that contain the shape."""
        if self.type == "box":
            return cover_box(self.center, self.size, self.yaw)
        return cover_cylinder(self.center, self.size[0])


class Record(BaseModel):
    """An unknown key is refused: it could be a misspelt `obstacles`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str = ""
    start: tuple[float, float] | None = None
    goal: tuple[float, float] | None = None
    start_velocity: tuple[float, float] = (0.0, 0.0)
    workspace: tuple[float, float, float, float] | None = None
    obstacles: list[tuple[float, float, float, float]] = Field([], max_length=MAX_OBSTACLES)
    shapes: list[Shape] = Field([], max_length=MAX_OBSTACLES)
    route_length: float | None = Field(default=None, gt=0)
    robot_radius: float = Robot.radius
    mass: float = Robot.mass
    thrust: float = Robot.thrust
    speed_limit: float = Robot.speed_limit
    margin: float = Robot.margin

    def boxes(self) -> Array:
        """The obstacles, then the shapes' covers. Raises ParameterError."""
        parts, count = [as_boxes(self.obstacles)], len(self.obstacles)
        for shape in self.shapes:
            parts.append(shape.cover())
            if (count := count + len(parts[-1])) > MAX_OBSTACLES:
                raise ParameterError(
                    f"shapes: their boxes are over the limit of {MAX_OBSTACLES}; use fewer shapes"
                )
        return np.vstack(parts)


def our_key(key: str) -> str | None:
    """The key of ours that this is, or that it was surely meant to be."""
    # `radius` is the name of the option, and of the robot's field.
    return "robot_radius" if key == "radius" else near_miss(key, Record.model_fields, sure=True)


def our_part(document: dict[str, Any], theirs: type[BaseModel]) -> Record:
    """What another project's file says in our keys. Raises ParameterError."""
    keys = [key for key in document if key not in theirs.model_fields and our_key(key)]
    return checked(Record, {key: document[key] for key in keys})
