"""Closed shells that face out of the material, from triangles as a file has them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.grasp.mesh.rays import encloses
from coco_ros.systems.grasp.mesh.reading import Array, Indices

MAX_BODIES = 500
MAX_HOLE_SHARE = 0.25
_WELD = 2e-5  # Of the object's size: enough for coordinates that were written with six digits.
_FLAT = 1e-5  # A body whose volume is below this times its area to the power 1.5 is a sheet.
_PROBES = 12


class Shells(NamedTuple):
    """Triangles (n, 3, 3) that close round the material, wound anticlockwise from outside."""

    triangles: Array
    #: False where a triangle only covers a hole, or lines a closed cavity.
    touchable: Array
    #: What was assumed, for the user.
    notes: list[str]


def close_shells(vertices: Array, faces: Indices) -> Shells:
    """For vertices round the origin, of about unit size. Raises ParameterError."""
    vertices, faces = _welded(vertices, faces)
    if not len(faces):
        raise ParameterError("its faces have no area; export the object as a closed surface")
    faces, bodies = _oriented(faces)
    caps, cap_bodies, holes = _caps(vertices, faces, bodies)
    triangles, bodies = np.vstack([vertices[faces], caps]), np.append(bodies, cap_bodies)
    is_face = np.arange(len(triangles)) < len(faces)

    areas = np.bincount(bodies, np.linalg.norm(area_vectors(triangles), axis=1) * is_face)
    volumes = np.bincount(bodies, np.linalg.det(triangles) / 6)
    is_solid = np.abs(volumes) > _FLAT * areas**1.5
    share = holes / (holes + areas[is_solid].sum() + 1e-300)
    if not is_solid.any() or share > MAX_HOLE_SHARE:
        raise ParameterError(
            f"it is an open surface ({share:.0%} is holes, and the limit is {MAX_HOLE_SHARE:.0%}),"
            " so it has no centre of mass; close the holes or thicken it in a mesh editor"
        )
    if is_solid.sum() > MAX_BODIES:
        raise ParameterError(f"it has over {MAX_BODIES} separate bodies; export the object alone")
    kept = is_solid[bodies]
    triangles, bodies, is_face = triangles[kept], bodies[kept], is_face[kept]
    depths = _depths(triangles, bodies, len(volumes))
    inside_out = ((volumes < 0) != (depths % 2 == 1))[bodies]
    triangles[inside_out] = triangles[inside_out, ::-1]

    notes = []
    if share > 1e-4:
        notes.append(f"holes make up {100 * share:.2g}% of its surface, and were taken as covered")
    if (outer := int(np.sum(is_solid & (depths == 0)))) > 1:
        notes.append(f"its {outer} bodies were taken as one rigid object")
    if depths.any():
        notes.append("a shell inside another was taken as a cavity")
    return Shells(triangles, is_face & (depths[bodies] == 0), notes)


def area_vectors(triangles: Array) -> Array:
    """Each triangle's normal times its area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def _components(count: int, first: Indices, second: Indices) -> Indices:
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def _edges(faces: Indices) -> tuple[Indices, Indices, Indices]:
    """Each face's three edges as (from, to), which undirected edge each is, and their uses."""
    ends = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    keys = ends.min(axis=1) * (faces.max(initial=0) + 1) + ends.max(axis=1)
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    return ends, edge, uses[edge]


def _welded(vertices: Array, faces: Indices) -> tuple[Array, Indices]:
    """Join equal vertices, and near ones along a seam; drop repeated and collapsed faces."""
    vertices, same = np.unique(vertices + 0.0, axis=0, return_inverse=True)
    faces = same.ravel()[faces]
    ends, _, uses = _edges(faces)
    if len(seam := np.unique(ends[uses == 1])):
        tree = KDTree(vertices[seam])
        _, near = tree.query(vertices[seam], 8, distance_upper_bound=_WELD)
        found = near < len(seam)
        groups = _components(len(vertices), seam[np.nonzero(found)[0]], seam[near[found]])
        faces = np.unique(groups, return_index=True)[1][groups][faces]
    corners, first = np.unique(np.sort(faces, axis=1), axis=0, return_index=True)
    return vertices, faces[first[(np.diff(corners, axis=1) > 0).all(axis=1)]]


def _oriented(faces: Indices) -> tuple[Indices, Indices]:
    """The faces, wound as most of their patch is, and the body of each."""
    count, (ends, edge, uses) = len(faces), _edges(faces)
    shared = np.flatnonzero(uses == 2)
    one, other = shared[np.argsort(edge[shared], kind="stable")].reshape(-1, 2).T
    # A face and its reverse are two nodes. Neighbours agree if they run their edge both ways.
    clash = ends[one, 0] == ends[other, 0]
    a, b = one // 3, other // 3
    sides = _components(
        2 * count, np.append(a, a + count), np.append(b + count * clash, b + count * ~clash)
    )
    kept, turned = sides[:count], sides[count:]
    if np.sum(clash & (kept == turned)[a]) > 0.01 * count:
        raise ParameterError("its faces have no consistent outside; repair it in a mesh editor")
    votes = np.bincount(kept, minlength=2 * count)
    flip = (votes[turned] > votes[kept]) | ((votes[turned] == votes[kept]) & (turned < kept))
    # Patches that meet along a crack share its vertices, though not its edges.
    patch, rim = np.minimum(kept, turned), np.flatnonzero(uses == 1)
    nodes = 2 * count + int(faces.max()) + 1
    groups = _components(nodes, np.repeat(patch[rim // 3], 2), 2 * count + ends[rim].ravel())
    bodies = np.unique(groups[patch], return_inverse=True)[1]
    return np.where(flip[:, None], faces[:, ::-1], faces), bodies


def _caps(vertices: Array, faces: Indices, bodies: Indices) -> tuple[Array, Indices, float]:
    """A fan over each open loop of a body, the body of each triangle, and the holes' area."""
    ends, edge, uses = _edges(faces)
    owners, forward = np.repeat(bodies, 3), np.sign(ends[:, 1] - ends[:, 0])
    _, first, own = np.unique(owners * len(edge) + edge, return_index=True, return_inverse=True)
    excess = np.bincount(own, forward).astype(np.int64)
    rim = np.repeat(first, np.abs(excess))
    if not len(rim):
        return np.zeros((0, 3, 3)), rim, 0.0
    # A cap runs each edge against the faces that are left over at it.
    is_along = np.repeat(np.sign(excess), np.abs(excess)) == forward[rim]
    pairs = np.where(is_along[:, None], ends[rim, ::-1], ends[rim])
    nodes = np.unique(owners[rim, None] * len(vertices) + pairs, return_inverse=True)[1]
    starts, stops = nodes.reshape(-1, 2).T
    loops = _components(int(nodes.max()) + 1, starts, stops)[starts]

    def totals(rows: Array) -> Array:
        return np.column_stack([np.bincount(loops, column) for column in rows.T])

    lengths = np.linalg.norm(vertices[pairs[:, 0]] - vertices[pairs[:, 1]], axis=1, keepdims=True)
    middles = totals(lengths * vertices[pairs].mean(axis=1)) / totals(lengths)
    caps = np.concatenate([vertices[pairs], middles[loops, None]], axis=1)
    # Where three or more faces meet, bodies touch, and nothing is missing.
    is_hole = np.bincount(loops, uses[rim] == 1) > 0
    holes = np.linalg.norm(totals(area_vectors(caps)), axis=1)[is_hole].sum()
    return caps, owners[rim], float(holes)


def _depths(triangles: Array, bodies: Indices, count: int) -> Indices:
    """How many other bodies wholly enclose each."""
    order = np.argsort(bodies, kind="stable")
    names, starts = np.unique(bodies[order], return_index=True)
    parts = np.split(triangles[order], starts[1:])
    lows, highs = (
        np.array([bound(part, axis=(0, 1)) for part in parts]) for bound in (np.min, np.max)
    )
    directions = np.random.default_rng(0).normal(size=(3, _PROBES))
    depths = np.zeros(count, np.int64)
    for name, part, low, high in zip(names, parts, lows, highs, strict=True):
        for outer in np.flatnonzero(((lows < low) & (highs > high)).all(axis=1)):
            corners = part.reshape(-1, 3)
            extremes = corners[(corners @ directions).argmax(axis=0)]
            probes = np.vstack([extremes, corners[:: 1 + len(corners) // _PROBES]])
            depths[name] += all(encloses(parts[outer], probe) for probe in probes)
    return depths
