"""An object's candidate contacts and centre of mass, in metres, from its mesh file."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.runtime.errors import CocoWarning, FileError, ParameterError
from coco_ros.systems.grasp.mesh.reading import Array, Mesh, read_mesh
from coco_ros.systems.grasp.mesh.sketch import sketch
from coco_ros.systems.grasp.mesh.surface import Surface, spread, surface_of_cloud, surface_of_mesh

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
DEFAULT_POINTS = 24
_LARGEST_IN_METRES = 3.0  # Nobody grasps more, so a larger number is in some other unit.


def describe_mesh(
    path: Path, units: str | None, count: int | None, most_listed: int
) -> tuple[dict[str, Any], Array | None]:
    """The keys of an object file, and triangles to draw. Warns of what it had to assume.

    Without `count`, a PLY of up to `most_listed` points with normals and no faces is a plain list
    of candidates. Raises FileError.
    """
    mesh = read_mesh(path)
    mesh = mesh._replace(vertices=mesh.vertices * UNITS[units or "m"])
    try:
        surface = _surface(mesh, 0 if count else most_listed)
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None
    if surface is None:
        assert mesh.normals is not None
        return {"points": mesh.vertices.tolist(), "normals": mesh.normals.tolist()}, None
    if units is None and (size := np.ptp(surface.points, axis=0).max()) > _LARGEST_IN_METRES:
        raise FileError(
            f"{path} is {size:.3g} units across, which is too large for metres; if it is in"
            " millimetres give --units mm, or else cm, in or m"
        )
    for note in surface.notes:
        warnings.warn(f"{path}: {note}", CocoWarning, stacklevel=2)
    rows = spread(surface.points, surface.normals, surface.areas, count or DEFAULT_POINTS)
    lists = {"points": surface.points[rows].tolist(), "normals": surface.normals[rows].tolist()}
    description = {**lists, "normals_point": "in", "centre": surface.centre.tolist()}
    return description, sketch(mesh) if len(mesh.faces) else None


def _surface(mesh: Mesh, most_listed: int) -> Surface | None:
    if len(mesh.faces):
        return surface_of_mesh(mesh)
    if mesh.normals is None:
        raise ParameterError(
            "it has points but no faces; export a mesh, or a PLY whose points have nx ny nz"
        )
    return (
        None if len(mesh.vertices) <= most_listed else surface_of_cloud(mesh.vertices, mesh.normals)
    )
