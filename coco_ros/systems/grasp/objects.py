"""Objects to grasp: candidate contact points with their normals, from the paper or from a file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.runtime.program import MAX_MAGNITUDE
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import read_document
from coco_ros.systems.grasp.point_table import read_point_table

Array = NDArray[np.float64]

TASK_WRENCHES = np.vstack([np.eye(6), -np.eye(6)])
"""One row a task: force, then moment about the object's origin."""
TASK_NAMES = [sign + axis for sign in "+-" for axis in ("Fx", "Fy", "Fz", "Mx", "My", "Mz")]
MAX_POINTS = 200

_Number = Annotated[FiniteFloat, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Vectors = Annotated[list[tuple[_Number, _Number, _Number]], Field(max_length=MAX_POINTS)]


class _Description(BaseModel):
    """An object as a file or a model's metadata states it."""

    model_config = ConfigDict(extra="forbid")

    points: Annotated[_Vectors, Field(min_length=2)]
    normals: _Vectors
    normals_point: Literal["in", "out"] | None = None
    friction: Annotated[FiniteFloat, Field(gt=0, le=MAX_MAGNITUDE)] = 0.1
    fingers: Annotated[int, Field(ge=1)] = 4


@dataclass(frozen=True, eq=False)
class GraspObject:
    """Candidate contacts in the object's frame, of which at most `fingers` are used."""

    points: Array
    normals: Array
    """Of unit length, into the object."""
    friction: float
    fingers: int

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> GraspObject:
        """Check `points`, `normals`, `friction` and `fingers`, and scale the normals to length 1.

        Normals that point outwards, as mesh tools write them, are turned round. Without
        `normals_point`, they do so if on balance they point away from the middle. Raises
        ParameterError.
        """
        given = checked(_Description, description)
        points, normals = np.array(given.points), np.array(given.normals)
        if len(normals) != len(points):
            raise ParameterError(f"{len(points)} points but {len(normals)} normals; give one each")
        if given.fingers > len(points):
            raise ParameterError(f"fingers: {given.fingers} is more than the {len(points)} points")
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        if lengths.min() < 1e-9:
            raise ParameterError(f"normal {lengths.argmin()} (from 0) is zero; give it a direction")
        normals = normals / lengths
        # Over a closed surface this sum is three times the volume, signed by the normals' side.
        outwards = np.sum((points - points.mean(axis=0)) * normals) > 1e-9
        if given.normals_point == "out" or (given.normals_point is None and outwards):
            normals = -normals
        return cls(points, normals, given.friction, given.fingers)

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> GraspObject:
        """The object that a grasp model was made for. Raises ParameterError for other models."""
        if not isinstance(metadata.get("object"), Mapping):
            raise ParameterError("model: not a grasp model; use grasp-paper or one for your object")
        return cls.from_description({**metadata["object"], "normals_point": "in"})

    def to_metadata(self) -> dict[str, Any]:
        """The object as JSON data, for a model file."""
        lists = {"points": self.points.tolist(), "normals": self.normals.tolist()}
        return {"object": {**lists, "friction": self.friction, "fingers": self.fingers}}

    @property
    def radius(self) -> float:
        """The distance from the points' mean to the farthest one, as a scale for drawing."""
        return float(np.linalg.norm(self.points - self.points.mean(axis=0), axis=1).max()) or 1.0

    def contact_frames(self) -> Array:
        """For each point three orthonormal rows: the normal and two tangents."""
        least_aligned = np.eye(3)[np.abs(self.normals).argmin(axis=1)]
        tangents = np.cross(self.normals, least_aligned)
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        return np.stack([self.normals, tangents, np.cross(self.normals, tangents)], axis=1)


def read_object(
    path: str | Path, friction: float | None = None, fingers: int | None = None
) -> GraspObject:
    """An object from YAML or JSON, or from a table with the columns x y z nx ny nz.

    `friction` and `fingers` override the file's. Raises FileError.
    """
    if Path(path).suffix.lower() in (".yaml", ".yml", ".json"):
        description = read_document(path)
        if not isinstance(description, dict):
            raise FileError(f"{path}: not an object; give `points` and `normals` as lists")
    else:
        rows = read_point_table(path, MAX_POINTS)
        description = {"points": [row[:3] for row in rows], "normals": [row[3:] for row in rows]}
    overrides = {"friction": friction, "fingers": fingers}
    description.update({key: value for key, value in overrides.items() if value is not None})
    try:
        return GraspObject.from_description(description)
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None


def cylinder() -> GraspObject:
    """The paper's object: 30 contacts on a cylinder of radius 1 and height 2, four fingers."""
    points, normals = [], []
    for index in range(30):
        column, row = divmod(index, 5)
        height = np.linspace(-0.95, 0.95, 5)[row] * (-1) ** column
        azimuth, radius = column * np.pi / 3, np.sqrt(1 - height**2)
        ray = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
        ray += 0.02 * np.array([_halton(index + 1, base) for base in (2, 3, 5)])
        to_side, to_cap = np.hypot(ray[0], ray[1]), abs(ray[2])
        point = ray / max(to_side, to_cap)
        points.append(point)
        normals.append(-point * ([1, 1, 0] if to_side >= to_cap else [0, 0, 1]))
    return GraspObject(np.array(points), np.array(normals), friction=0.1, fingers=4)


def _halton(index: int, base: int) -> float:
    """The digits of `index` mirrored about the point."""
    rest, digit = divmod(index, base)
    return (digit + _halton(rest, base)) / base if index else 0.0
