"""A coarse copy of a mesh, which a model file keeps for drawing."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import MAX_MAGNITUDE
from coco_ros.runtime.storage.fields import checked
from coco_ros.systems.grasp.mesh.reading import Array, Mesh

MAX_TRIANGLES = 4000

_Number = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Index = Annotated[int, Field(ge=0, lt=3 * MAX_TRIANGLES)]


class _Stored(BaseModel):
    vertices: list[tuple[_Number, _Number, _Number]] = Field(max_length=3 * MAX_TRIANGLES)
    faces: list[tuple[_Index, _Index, _Index]] = Field(min_length=1, max_length=MAX_TRIANGLES)


def sketch(mesh: Mesh) -> Array | None:
    """Triangles (n, 3, 3). The vertices in each cell of a grid are joined, until few are left."""
    vertices, faces, cells = mesh.vertices, mesh.faces, 128.0
    used = vertices[faces].reshape(-1, 3)
    low, size = used.min(axis=0), np.ptp(used, axis=0).max()
    merged = vertices
    while len(faces) > MAX_TRIANGLES:
        keys = np.floor((used - low) * (cells / size)) @ [1, 2**8, 2**16]
        _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
        merged = np.column_stack([np.bincount(cell, column) / counts for column in used.T])
        corners, first = np.unique(np.sort(cell.reshape(-1, 3), axis=1), axis=0, return_index=True)
        faces = cell.reshape(-1, 3)[first[(np.diff(corners, axis=1) > 0).all(axis=1)]]
        cells *= min(0.9, (MAX_TRIANGLES / max(len(faces), 1)) ** 0.5)
    return merged[faces] if len(faces) else None


def to_data(triangles: Array) -> dict[str, Any]:
    """As JSON data."""
    vertices, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    return {"vertices": vertices.round(7).tolist(), "faces": faces.reshape(-1, 3).tolist()}


def from_data(data: Mapping[str, Any]) -> Array:
    """Raises ParameterError."""
    stored = checked(_Stored, data)
    if np.max(stored.faces) >= len(stored.vertices):
        raise ParameterError("model: its mesh is damaged; make the model again")
    return np.asarray(np.array(stored.vertices)[np.array(stored.faces)])
