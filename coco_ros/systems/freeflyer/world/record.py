"""The keys of our own scene format, which may also stand in another project's file."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.spelling import near_miss
from coco_ros.runtime.storage.strict_yaml import CrampedList, DoubtfulList
from coco_ros.systems.freeflyer.obstacles import MAX_OBSTACLES
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.shapes import MAX_POINTS, Shape


class ShapeRecord(BaseModel):
    """A box with `size` (x, y), a cylinder or sphere with `size` (radius,), or a polygon."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    type: Literal["box", "cylinder", "sphere", "polygon"]
    center: tuple[float, float] | None = None
    size: list[float] | None = Field(None, min_length=1, max_length=2)
    points: list[tuple[float, float]] | None = Field(None, min_length=1, max_length=MAX_POINTS)
    yaw: float = 0.0
    velocity: tuple[float, float] = (0.0, 0.0)
    path: list[tuple[float, float, float]] = Field([], max_length=MAX_POINTS)
    uncertainty: float = Field(0.0, ge=0)
    growth: float | None = Field(None, ge=0)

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

    @model_validator(mode="after")
    def _has_its_keys(self) -> "ShapeRecord":
        needs = {"points"} if self.type == "polygon" else {"center", "size"}
        if missing := [key for key in sorted(needs) if getattr(self, key) is None]:
            raise ValueError(f"a {self.type} needs {' and '.join(missing)}")
        foreign = {"center", "size", "yaw"} if self.type == "polygon" else {"points"}
        if extra := sorted(foreign & self.model_fields_set):
            raise ValueError(
                f"a {self.type} takes no {extra[0]}; give {' and '.join(sorted(needs))}"
            )
        return self

    def build(self) -> Shape:
        """Raises ParameterError."""
        motion = self.model_dump(include={"velocity", "path", "uncertainty", "growth"})
        if self.center is None or self.size is None:
            return Shape(np.array(self.points), **motion)
        if self.type == "box":
            return Shape.box(self.center, self.size, self.yaw, **motion)
        return Shape.cylinder(self.center, self.size[0], **motion)


class Record(BaseModel):
    """An unknown key is refused: it could be a misspelt `obstacles`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str = ""
    start: tuple[float, float] | None = None
    goal: tuple[float, float] | None = None
    start_velocity: tuple[float, float] = (0.0, 0.0)
    workspace: tuple[float, float, float, float] | None = None
    obstacles: list[tuple[float, float, float, float]] = Field([], max_length=MAX_OBSTACLES)
    shapes: list[ShapeRecord] = Field([], max_length=MAX_OBSTACLES)
    route_length: float | None = Field(default=None, gt=0)
    known_time: float | None = Field(default=None, gt=0)
    robot_radius: float = Robot.radius
    mass: float = Robot.mass
    thrust: float = Robot.thrust
    speed_limit: float = Robot.speed_limit
    margin: float = Robot.margin


def our_key(key: str) -> str | None:
    """The key of ours that this is, or that it was surely meant to be."""
    # `radius` is the name of the option, and of the robot's field.
    return "robot_radius" if key == "radius" else near_miss(key, Record.model_fields, sure=True)


def our_part(document: dict[str, Any], theirs: type[BaseModel]) -> Record:
    """What another project's file says in our keys. Raises ParameterError."""
    keys = [key for key in document if key not in theirs.model_fields and our_key(key)]
    return checked(Record, {key: document[key] for key in keys})
