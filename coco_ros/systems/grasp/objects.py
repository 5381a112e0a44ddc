"""Objects to grasp: candidate contact points with their normals, from the paper or from a file."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

from coco_ros.runtime.errors import CocoWarning, FileError, ParameterError
from coco_ros.runtime.program import MAX_MAGNITUDE
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import read_document, read_text
from coco_ros.systems.grasp.mesh import sketch
from coco_ros.systems.grasp.mesh.candidates import UNITS, describe_mesh
from coco_ros.systems.grasp.mesh.reading import SUFFIXES
from coco_ros.systems.grasp.point_table import read_point_table

Array = NDArray[np.float64]

TASK_WRENCHES = np.vstack([np.eye(6), -np.eye(6)])
"""One row a task: force, then moment about the object's centre."""
TASK_NAMES = [sign + axis for sign in "+-" for axis in ("Fx", "Fy", "Fz", "Mx", "My", "Mz")]
MAX_POINTS = 200
_OTHER_MESHES = (".3mf", ".dae", ".fbx", ".glb", ".gltf", ".iges", ".igs", ".off", ".step", ".stp")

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
    centre: tuple[_Number, _Number, _Number] = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class GraspObject:
    """Candidate contacts in the object's frame, of which at most `fingers` are used."""

    points: Array
    normals: Array
    """Of unit length, into the object."""
    friction: float
    fingers: int
    centre: Array = field(default_factory=lambda: np.zeros(3))
    """The point that moments are about: a mesh's centre of mass, or else the origin."""
    triangles: Array | None = None
    """A coarse copy of its mesh, of shape (n, 3, 3), for drawing."""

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
        return cls(points, normals, given.friction, given.fingers, np.array(given.centre))

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> GraspObject:
        """The object that a grasp model was made for. Raises ParameterError for other models."""
        if not isinstance(metadata.get("object"), Mapping):
            raise ParameterError("model: not a grasp model; use grasp-paper or one for your object")
        obj = cls.from_description({**metadata["object"], "normals_point": "in"})
        return (
            replace(obj, triangles=sketch.from_data(metadata["mesh"]))
            if "mesh" in metadata
            else obj
        )

    def to_metadata(self) -> dict[str, Any]:
        """The object as JSON data, for a model file."""
        lists = {"points": self.points.tolist(), "normals": self.normals.tolist()}
        if self.centre.any():
            lists["centre"] = self.centre.tolist()
        mesh = {} if self.triangles is None else {"mesh": sketch.to_data(self.triangles)}
        return {"object": {**lists, "friction": self.friction, "fingers": self.fingers}, **mesh}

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
    path: str | Path,
    friction: float | None = None,
    fingers: int | None = None,
    *,
    units: str | None = None,
    points: int | None = None,
    centre: Sequence[float] | None = None,
) -> GraspObject:
    """An object from OBJ, STL or PLY, from YAML or JSON, or from a table of x y z nx ny nz.

    `friction`, `fingers` and `centre` (in the file's unit) override the file's. A mesh is in
    `units` (m, cm, mm or in), and gives `points` candidates. Raises FileError or ParameterError.
    """
    if units is not None and units not in UNITS:
        raise ParameterError(f"units: no unit {units!r}; choose from {', '.join(UNITS)}")
    if points is not None and not 2 <= points <= MAX_POINTS:
        raise ParameterError(f"points: {points} is not between 2 and {MAX_POINTS}")
    suffix, triangles = Path(path).suffix.lower(), None
    if suffix == ".ply" and (units, points) == (None, None) and (rows := _listed_in_ply(path)):
        description = _from_rows(rows)
    elif suffix in SUFFIXES:
        description, triangles = describe_mesh(Path(path), units, points, MAX_POINTS)
    elif suffix in _OTHER_MESHES:
        raise FileError(f"{path}: {suffix} is not read; export the object as OBJ, STL or PLY")
    elif (units, points) != (None, None):
        raise ParameterError(f"{path} is no mesh, and is used as it is; leave out units and points")
    elif suffix in (".yaml", ".yml", ".json"):
        description = read_document(path)
        if not isinstance(description, dict):
            raise FileError(f"{path}: not an object; give `points` and `normals` as lists")
    else:
        description = _from_rows(read_point_table(path, MAX_POINTS))
    if centre is not None:
        description["centre"] = [UNITS[units or "m"] * value for value in centre]
    overrides = {"friction": friction, "fingers": fingers}
    description.update({key: value for key, value in overrides.items() if value is not None})
    try:
        return replace(GraspObject.from_description(description), triangles=triangles)
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None


def _from_rows(rows: list[list[float]]) -> dict[str, Any]:
    return {"points": [row[:3] for row in rows], "normals": [row[3:] for row in rows]}


def _listed_in_ply(path: str | Path) -> list[list[float]]:
    """The rows of a PLY that is also a valid table, which users' data sets rely on; else none."""
    try:
        rows = read_point_table(path, MAX_POINTS)
    except FileError:
        return []
    if re.search(r"element\s+face\s+[1-9]", read_text(path, mark_bad_bytes=True)):
        warnings.warn(
            f"{path}: its {len(rows)} vertices have normals, so they are the candidates, and its"
            " faces and centre of mass are not used; give --units or --points to take it as a mesh",
            CocoWarning,
            stacklevel=3,
        )
    return rows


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
