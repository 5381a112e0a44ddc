"""Where parallel rays pass through triangles. It tells inside from outside, however bodies meet."""

from typing import NamedTuple

import numpy as np

from coco_ros.systems.grasp.mesh.reading import Array, Indices


class Hits(NamedTuple):
    """One entry for each time that a ray passes through a triangle."""

    ray: Indices
    triangle: Indices
    height: Array


def cast_row(triangles: Array, y: float, xs: Array) -> Hits:
    """Rays along z through (x, y), for each of the sorted `xs`.

    Each range is half open, so a ray through a shared edge hits exactly one of its triangles.
    """
    above = triangles[:, :, 1] > y
    cut = np.flatnonzero((above[:, 0] != above[:, 1]) | (above[:, 0] != above[:, 2]))
    corners, above = triangles[cut], above[cut]
    # The plane of the rays cuts the two edges that meet at the corner that is alone on its side.
    alone = (above == (above.sum(axis=1, keepdims=True) == 1)).argmax(axis=1)
    rows, ends = np.arange(len(cut)), []
    for turn in (1, 2):
        pair = corners[rows, alone], corners[rows, (alone + turn) % 3]
        top, bottom = np.where(above[rows, alone, None], pair, pair[::-1])
        ends.append(bottom + (top - bottom) * (y - bottom[:, 1:2]) / (top - bottom)[:, 1:2])
    left, right = np.where(ends[0][:, :1] < ends[1][:, :1], ends, ends[::-1])
    first, last = np.searchsorted(xs, [left[:, 0], right[:, 0]])
    counts = last - first
    which = np.repeat(rows, counts)
    ray = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    left, span = left[which], (right - left)[which]
    return Hits(ray, cut[which], left[:, 2] + span[:, 2] * (xs[ray] - left[:, 0]) / span[:, 0])


def cast_grid(triangles: Array, side: int) -> tuple[Hits, Array, float]:
    """Rays along z over the triangles' extent: the hits, each ray's (x, y), and its share of area.

    The rays are jittered, always alike, so that they meet no regular mesh in a regular way.
    """
    low, high = triangles.min(axis=(0, 1))[:2], triangles.max(axis=(0, 1))[:2]
    cell, rng = (high - low) / side, np.random.default_rng(0)
    ys = low[1] + cell[1] * (np.arange(side) + rng.uniform(0.25, 0.75, side))
    xs = low[0] + cell[0] * (np.arange(side) + rng.uniform(0.25, 0.75, (side, side)))
    rows = [cast_row(triangles, y, row) for y, row in zip(ys, xs, strict=True)]
    rows = [hits._replace(ray=hits.ray + side * index) for index, hits in enumerate(rows)]
    places = np.column_stack([xs.ravel(), np.repeat(ys, side)])
    return Hits(*map(np.concatenate, zip(*rows, strict=True))), places, float(cell.prod())


def encloses(triangles: Array, point: Array) -> bool:
    """Whether a closed surface holds the point."""
    return bool(np.sum(cast_row(triangles, point[1], point[:1]).height > point[2]) % 2)
