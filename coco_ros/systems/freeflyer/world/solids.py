"""Still obstacles as rows of one table, and exact distances to them.

A solid is a convex core of up to four corners, thickened by a radius. Its row holds the core's
bounding box, the radius, the number of corners and the corners, anticlockwise. With no corners,
the core is the bounding box.
"""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import compiled, inlined
from coco_ros.systems.freeflyer.obstacles import MAX_COORDINATE, Array

RADIUS, _COUNT, _CORNERS, WIDTH = 4, 5, 6, 14
NO_SOLIDS = np.empty((0, WIDTH))
#: Stands for infinity, in metres.
FAR = 10 * MAX_COORDINATE


def solids_of(boxes: Array, workspace: Array | None = None, others: Array = NO_SOLIDS) -> Array:
    """The boxes, the others, and then four boxes that fill the plane outside the workspace."""
    count = len(boxes) + len(others)
    solids = np.zeros((count + (0 if workspace is None else 4), WIDTH))
    solids[: len(boxes), :4], solids[len(boxes) : count] = boxes, others
    if workspace is not None:
        solids[count:, :4] = -FAR, FAR, -FAR, FAR
        solids[count + np.arange(4), (1, 0, 3, 2)] = workspace
    return solids


def polygon_solids(hull: Array, radius: float) -> Array:
    """A convex polygon, given anticlockwise, as a fan of solids. It may be a line or a point."""
    points, rows = hull.tolist(), []
    for first in range(1, max(len(points) - 1, 2), 2):
        corners = [points[0], *points[first : first + 3]]
        xs, ys = zip(*corners, strict=True)
        row = [min(xs), max(xs), min(ys), max(ys), radius, len(corners)]
        row += [value for corner in corners for value in corner]
        rows.append(row + [0.0] * (WIDTH - len(row)))
    return np.array(rows)


def squared(solids: Array, distance: float) -> Array:
    """Boxes that look, from up to `distance` away, as they would to a square robot."""
    result = solids.copy()
    result[:, :4] += distance * np.array([-1.0, 1.0, -1.0, 1.0])
    result[:, RADIUS] = -distance
    return result


def moved(solids: Array, shifts: Array) -> Array:
    """Each solid, moved by its row (x, y) of `shifts`."""
    result = solids.copy()
    result[:, :4] += shifts.repeat(2, axis=1)
    result[:, _CORNERS:] += np.tile(shifts, 4)
    return result


@inlined
def box_gap(solids: Array, i: int, left: float, right: float, bottom: float, top: float) -> float:
    """A quick lower bound on the distance from a box to solid i."""
    across = max(solids[i, 0] - right, left - solids[i, 1])
    return float(max(across, solids[i, 2] - top, bottom - solids[i, 3]) - solids[i, RADIUS])


@inlined
def line_gap(solids: Array, i: int, ax: float, ay: float, bx: float, by: float) -> float:
    """The same for the segment from a to b."""
    return box_gap(solids, i, min(ax, bx), max(ax, bx), min(ay, by), max(ay, by))


@inlined
def _corner(solids: Array, i: int, k: int, x: float, y: float, limit: float) -> tuple[float, float]:
    """Corner k as seen from (x, y). A box is cut at `limit`, to keep FAR out of the arithmetic."""
    if solids[i, _COUNT]:
        return solids[i, _CORNERS + 2 * k] - x, solids[i, _CORNERS + 2 * k + 1] - y
    dx, dy = solids[i, (k + 1) >> 1 & 1] - x, solids[i, 2 + (k >> 1)] - y
    return min(max(dx, -limit), limit), min(max(dy, -limit), limit)


@compiled
def support(solids: Array, i: int, x: float, y: float, nx: float, ny: float) -> float:
    """How far solid i reaches from (x, y) in the unit direction n."""
    most = -math.inf
    for k in range(int(solids[i, _COUNT]) or 4):
        dx, dy = _corner(solids, i, k, x, y, math.inf)
        most = max(most, nx * dx + ny * dy)
    return float(most + solids[i, RADIUS])


@inlined
def _from_segment(x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """The way to (x, y) from the nearest point of the segment from 0 to d."""
    share = min(max((x * dx + y * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
    return x - share * dx, y - share * dy


@compiled
def separation(
    solids: Array, i: int, ax: float, ay: float, bx: float, by: float
) -> tuple[float, float, float]:
    """The distance from solid i to a segment, negative inside, and the direction that adds most."""
    dx, dy, count = bx - ax, by - ay, int(solids[i, _COUNT]) or 4
    if count == 1:  # Most traffic is round, and this is several times quicker.
        off_x, off_y = _from_segment(solids[i, 0] - ax, solids[i, 2] - ay, dx, dy)
        off = math.sqrt(off_x * off_x + off_y * off_y)
        if off >= 1e-9:
            return off - solids[i, RADIUS], -off_x / off, -off_y / off
    length = math.sqrt(dx * dx + dy * dy)
    limit = 2 * (length + abs(box_gap(solids, i, ax, ax, ay, ay) + solids[i, RADIUS])) + 1
    # If they are apart, a corner or an end is nearest. If not, no edge's normal parts them.
    least, way_x, way_y = math.inf, 1.0, 0.0
    widest, normal_x, normal_y = -math.inf, 1.0, 0.0
    leftmost, rightmost = -math.inf, math.inf
    x, y = _corner(solids, i, count - 1, ax, ay, limit)
    for k in range(count):
        next_x, next_y = _corner(solids, i, k, ax, ay, limit)
        ex, ey = next_x - x, next_y - y
        to_x, to_y = _from_segment(x, y, dx, dy)
        if to_x * to_x + to_y * to_y < least:
            least, way_x, way_y = to_x * to_x + to_y * to_y, -to_x, -to_y
        for end in range(2):
            to_x, to_y = _from_segment(end * dx - x, end * dy - y, ex, ey)
            if to_x * to_x + to_y * to_y < least:
                least, way_x, way_y = to_x * to_x + to_y * to_y, to_x, to_y
        edge = math.sqrt(ex * ex + ey * ey)
        if edge > 0:
            gap = (ex * y - ey * x + min(ey * dx - ex * dy, 0.0)) / edge
            if gap > widest:
                widest, normal_x, normal_y = gap, ey / edge, -ex / edge
        leftmost, rightmost = max(leftmost, dx * y - dy * x), min(rightmost, dx * y - dy * x)
        x, y = next_x, next_y
    if length > 0 and max(-leftmost, rightmost) / length > widest:
        side = 1.0 if -leftmost > rightmost else -1.0
        widest = max(-leftmost, rightmost) / length
        normal_x, normal_y = -side * dy / length, side * dx / length
    distance = math.sqrt(least)
    if -math.inf < widest < -1e-9:
        return widest - solids[i, RADIUS], normal_x, normal_y
    if distance < 1e-9:
        return -solids[i, RADIUS], normal_x, normal_y
    return distance - solids[i, RADIUS], way_x / distance, way_y / distance


@inlined
def point_separation(solids: Array, i: int, x: float, y: float) -> tuple[float, float, float]:
    """The same for a point, and quicker."""
    if solids[i, _COUNT]:
        return separation(solids, i, x, y, x, y)
    left, right = solids[i, 0] - x, x - solids[i, 1]
    below, above = solids[i, 2] - y, y - solids[i, 3]
    dx, dy = max(left, right), max(below, above)
    sign_x, sign_y = (1.0 if right > left else -1.0), (1.0 if above > below else -1.0)
    if dx > 0 and dy > 0:
        distance = math.sqrt(dx * dx + dy * dy)
        return distance - solids[i, RADIUS], sign_x * dx / distance, sign_y * dy / distance
    if dx > dy:
        return dx - solids[i, RADIUS], sign_x, 0.0
    return dy - solids[i, RADIUS], 0.0, sign_y
