"""What fingers can touch of a mesh or a point cloud, and where its mass is centred."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.grasp.mesh.rays import cast_grid
from coco_ros.systems.grasp.mesh.reading import Array, Mesh
from coco_ros.systems.grasp.mesh.repair import area_vectors, close_shells

_RAYS_A_SIDE = 128
_TOUCHING = 1e-5  # Of the object's size; a thinner gap or wall is none.
_MOST_SAMPLES = 20_000
_NORMAL_WEIGHT = 0.25  # Opposite sides are half the object's size apart, however thin it is.
_ROUNDS = 10


class Surface(NamedTuple):
    """Points all over the outside, with unit normals into the object and the area round each."""

    points: Array
    normals: Array
    areas: Array
    centre: Array
    notes: list[str]


def surface_of_mesh(mesh: Mesh) -> Surface:
    """The centre is that of the bodies' union, evenly filled. Raises ParameterError.

    The points are where rays enter and leave that union, so they depend on the shape alone, and
    not on how the file orders, winds or divides its faces.
    """
    used = mesh.vertices[np.unique(mesh.faces)]
    middle, size = (used.min(axis=0) + used.max(axis=0)) / 2, np.ptp(used, axis=0).max() or 1.0
    triangles, touchable, notes = close_shells((mesh.vertices - middle) / size, mesh.faces)
    outwards = area_vectors(triangles)
    outwards /= np.maximum(np.linalg.norm(outwards, axis=1, keepdims=True), 1e-300)
    # Volume and first moment, exact but for overlaps, which the rays measure.
    cones = np.linalg.det(triangles) / 6
    moments = np.append(cones @ triangles.sum(axis=1) / 4, cones.sum())
    samples = []
    for axis in range(3):
        order = np.roll([0, 1, 2], 2 - axis)
        hits, places, cell = cast_grid(triangles[:, :, order], _RAYS_A_SIDE)
        steps = np.where(outwards[hits.triangle, axis] < 0, 1, -1)
        along = np.lexsort([hits.height - _TOUCHING * (steps > 0), hits.ray])
        ray, face, height, steps = (each[along] for each in (*hits, steps))
        points = np.column_stack([places[ray], height])[:, np.argsort(order)]
        # How many bodies the ray is in after each hit; counted for each ray, so no slip carries on.
        total = np.cumsum(steps)
        layers = total - (total - steps)[np.searchsorted(ray, ray)]
        extra = (layers - (layers > 0))[:-1] * np.diff(height) * (np.diff(ray) == 0) * cell
        moments -= np.append(extra @ (points[1:] + points[:-1]) / 2, extra.sum()) / 3

        skin = np.flatnonzero((layers > 0) != (layers - steps > 0))
        thin = (np.diff(height[skin]) < _TOUCHING) & (np.diff(ray[skin]) == 0)
        skin = skin[~(np.append(thin, False) | np.append(False, thin))[: len(skin)]]
        # Each face is left to the rays that meet it most squarely; the factors break ties.
        squarest = (np.abs(outwards[face[skin]]) * [1.02, 1.01, 1]).argmax(axis=1)
        skin = skin[touchable[face[skin]] & (squarest == axis)]
        normals = -outwards[face[skin]]
        samples.append((points[skin], normals, cell / np.abs(normals[:, axis])))
    points, normals, areas = map(np.concatenate, zip(*samples, strict=True))
    if not len(points) or not moments[3] > 0:
        raise ParameterError("its bodies are too thin or too far apart; export the object alone")
    centre = middle + size * moments[:3] / moments[3]
    return Surface(middle + size * points, normals, areas, centre, notes)


def surface_of_cloud(points: Array, normals: Array) -> Surface:
    """The centre is that of the convex hull, evenly filled. Raises ParameterError."""
    lengths = np.linalg.norm(normals, axis=1)
    usable = np.flatnonzero(np.isfinite(lengths) & (lengths > 1e-9))
    if len(usable) <= len(points) / 2:
        raise ParameterError("most of its normals are zero or not finite; compute them again")
    usable = usable[np.sort(np.unique(points[usable], axis=0, return_index=True)[1])]
    points, normals = points[usable], normals[usable] / lengths[usable, None]
    middle = points.mean(axis=0)
    try:
        hull = ConvexHull(points - middle)
    except QhullError:
        raise ParameterError(
            "its points lie in one plane; scan the object from all sides"
        ) from None
    corners = hull.points[hull.simplices]
    cones = np.abs(np.linalg.det(corners))
    centre = middle + cones @ corners.sum(axis=1) / (4 * cones.sum())
    outwards = np.mean(np.sum((points - centre) * normals, axis=1)[hull.vertices] > 0)
    if 0.1 < outwards < 0.9:
        raise ParameterError("its normals point both in and out; orient them, or make a mesh of it")
    note = "it is a point cloud, so the centre of mass is its convex hull's; --centre sets another"
    inwards = -normals if outwards > 0.5 else normals
    return Surface(points, inwards, np.ones(len(points)), centre, [note])


def spread(points: Array, normals: Array, areas: Array, count: int) -> list[int]:
    """Up to `count` rows, each in the middle of a patch of like position and normal.

    The farthest points alone would all lie on corners and edges, where no finger holds.
    """
    rows = np.arange(len(points))
    if len(points) > _MOST_SAMPLES:
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_SAMPLES])
    size = np.ptp(points, axis=0).max() or 1.0
    places = np.hstack([(points - points.mean(axis=0)) / size, _NORMAL_WEIGHT * normals])[rows]
    seeds: list[int] = []
    areas, gaps = areas[rows], np.linalg.norm(places, axis=1) + 1e3
    while len(seeds) < count and gaps.max() > 0:
        seeds.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(places - places[seeds[-1]], axis=1))
    centres = places[seeds]
    for _ in range(_ROUNDS):
        patch = KDTree(centres).query(places)[1]
        for index in np.unique(patch):
            centres[index] = np.average(places[patch == index], 0, areas[patch == index])
    chosen: list[int] = []
    for centre in centres:
        distances = np.linalg.norm(places - centre, axis=1)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
    return sorted(rows[chosen].tolist())
