"""Read a planar dynobench problem for one robot."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field, field_validator, model_validator

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.strict_yaml import DoubtfulList
from coco_ros.systems.freeflyer.obstacles import MAX_OBSTACLES
from coco_ros.systems.freeflyer.world.record import Record, ShapeRecord, our_key, our_part

# The numbers in a state, by the start of the robot's type.
_STATE_SIZES = {"integrator1_2d": 2, "integrator2_2d": 4, "unicycle1": 3, "unicycle2": 5}


class _Environment(BaseModel):
    min: tuple[float, float]
    max: tuple[float, float]
    obstacles: list[ShapeRecord] | None = Field(max_length=MAX_OBSTACLES)


class _Robot(BaseModel):
    type: str = ""
    start: list[float] = Field(min_length=2)
    goal: list[float] = Field(min_length=2)

    @field_validator("start", "goal", mode="before")
    @classmethod
    def _plain_commas(cls, state: Any) -> Any:
        """A state may have any length, so its length need not give a decimal comma away."""
        if isinstance(state, DoubtfulList) and len(state) > 2:
            raise ValueError("a comma may be decimal; use a point, or a space after each comma")
        return state

    @model_validator(mode="after")
    def _fits_type(self) -> _Robot:
        if 2 < len(self.start) != len(self.goal) > 2:
            raise ValueError("start and goal differ in length; if a comma is decimal, use a point")
        for kind, size in _STATE_SIZES.items():
            if self.type.lower().startswith(kind) and max(len(self.start), len(self.goal)) > size:
                raise ValueError(
                    f"start and goal of a {kind} have {size} numbers; if a comma is a decimal "
                    "comma, use a point"
                )
        return self


class _Problem(BaseModel):
    name: Any = None
    environment: _Environment
    robots: list[_Robot] = Field(min_length=1, max_length=1)


def dynobench_record(document: dict[str, Any]) -> Record:
    """The problem, with whatever the file adds in our keys. Raises ParameterError."""
    problem, ours = checked(_Problem, document), our_part(document, _Problem)
    _refuse_our_keys("environment", document["environment"], _Environment)
    _refuse_our_keys("robots.0", document["robots"][0], _Robot)
    world, robot = problem.environment, problem.robots[0]
    theirs = {
        "workspace": (world.min[0], world.max[0], world.min[1], world.max[1]),
        "start": robot.start[:2],
        "goal": robot.goal[:2],
    }
    # Only a double integrator's state goes on with a velocity; the others' hold angles.
    if robot.type.lower().startswith("integrator2_2d") and len(robot.start) == 4:
        theirs["start_velocity"] = robot.start[2:]
    if twice := sorted(ours.model_fields_set & set(theirs)):
        raise ParameterError(f"{twice[0]}: environment or robots gives that already; keep one")
    return ours.model_copy(update=theirs | {"shapes": [*(world.obstacles or []), *ours.shapes]})


def _refuse_our_keys(place: str, part: dict[str, Any], model: type[BaseModel]) -> None:
    for key in part:
        if key not in (*model.model_fields, "name") and (ours := our_key(key)):
            raise ParameterError(f"{place}.{key}: not read here; write {ours} at the top level")
