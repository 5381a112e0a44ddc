"""What one sweep saw: how far in each direction, and which remembered places it saw through.

Clearing asks of each remembered place whether the rays on both sides of it went past. Walking
each ray through a grid instead would wear away any wall that is seen at a grazing angle.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from coco_ros.systems.freeflyer.obstacles import MAX_COORDINATE, Array
from coco_ros.systems.freeflyer.sensing.sweeps import Sweep

Depths = NDArray[np.float32]
_Pose = tuple[float, ...]  # The top three rows of its matrix.

_COLUMNS, _ROWS = 1440, 360
_COLUMN, _ROW = 2 * math.pi / _COLUMNS, math.pi / _ROWS
#: Metres of noise: a ray that ends, or passes, this near to a place may have met it.
_NOISE = 0.02
#: Metres within which a ray must pass a place to say anything about it.
_NEAR = 0.05
#: A ray that passes beside a place, and so may have missed a thin thing, counts this much.
_GLANCE = 0.25
#: Columns to look across for the next ray, however near the place is.
_WIDEST_GAP = 24

# The loops allocate nothing, and counting references to their arrays would take most of the time.
_compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
_inlined = njit(cache=True, error_model="numpy", forceinline=True)
_whole: Any = np.int32


class View(NamedTuple):
    """Which hits count, in metres in the planning frame."""

    #: The robot's centre, and the radius within which a hit is on the robot itself.
    x: float
    y: float
    body: float
    low: float
    high: float
    reach: float


def trace(
    sweep: Sweep, first: Array, last: Array, eye: Array, view: View
) -> tuple[Depths, Array, int]:
    """The shortest ray in each direction from `eye`, the (m, 3) hits, and how many rays counted.

    A scanner's pose goes from `first` to `last` during the sweep. A direction with no ray is inf.
    """
    count = len(sweep.hits)
    with np.errstate(invalid="ignore"):  # A signalling NaN warns as it is widened.
        ends = np.array(sweep.ends, np.float64, order="C").reshape(3, count)
    depths = np.full((1 if sweep.planar else _ROWS, _COLUMNS), np.inf, np.float32)
    bins, lengths = np.empty(count, np.int32), np.empty(count, np.float32)
    start, change = first[:3].copy(), (last[:3] - first[:3]) / max(count - 1, 1)
    start[:, 3] -= eye
    _aim(*ends, tuple(start.flat), tuple(change.flat), sweep.planar, bins, lengths)
    marks = np.empty((count, 3))
    marked, valid = _sort(ends, sweep.hits, bins, lengths, eye, view, depths.reshape(-1), marks)
    return depths, marks[:marked], valid


@_compiled
def _aim(
    xs: Array,
    ys: Array,
    zs: Array,
    start: _Pose,
    change: _Pose,
    planar: bool,
    bins: NDArray[np.int32],
    lengths: Depths,
) -> None:
    """Turn the ends into offsets from the eye, with a direction and a length; 0 for a void one.

    The loop has no branch, so that it runs on vectors.
    """
    for ray in range(len(xs)):
        a, b, c = xs[ray], ys[ray], zs[ray]
        size = abs(a) + abs(b) + abs(c)
        valid = (size > 0) & (size < MAX_COORDINATE)  # Some drivers write a void point as zeros.
        a, b, c = (a if valid else 0.0), (b if valid else 0.0), (c if valid else 0.0)
        x, y, z = _placed(start, a, b, c)
        dx, dy, dz = _placed(change, a, b, c)
        xs[ray], ys[ray], zs[ray] = x, y, z = x + ray * dx, y + ray * dy, z + ray * dz
        row, column, length = _direction(x, y, z, planar)
        bins[ray], lengths[ray] = row * _COLUMNS + column, length if valid else 0.0


@_compiled
def _sort(
    offsets: Array,
    hits: NDArray[np.bool_],
    bins: NDArray[np.int32],
    lengths: Depths,
    eye: Array,
    view: View,
    depths: Depths,
    marks: Array,
) -> tuple[int, int]:
    marked = valid = 0
    for ray in range(len(hits)):
        if not (lengths[ray] > 0 and 0 <= bins[ray] < len(depths)):
            continue
        valid += 1
        depths[bins[ray]] = min(depths[bins[ray]], lengths[ray])
        x, y, z = offsets[0, ray] + eye[0], offsets[1, ray] + eye[1], offsets[2, ray] + eye[2]
        square = (x - view.x) ** 2 + (y - view.y) ** 2
        if hits[ray] and view.low <= z <= view.high and view.body**2 < square <= view.reach**2:
            marks[marked, 0], marks[marked, 1], marks[marked, 2] = x, y, z
            marked += 1
    return marked, valid


@_compiled
def doubt(places: Array, hits: Array, depths: Depths, eye: Array, blind: float, trust: int) -> None:
    """Lower column `trust` of each row (x, y, z, ...) without hits, by up to 1 if seen empty."""
    for index in range(len(places)):
        if not hits[index]:
            x, y, z = (
                places[index, 0] - eye[0],
                places[index, 1] - eye[1],
                places[index, 2] - eye[2],
            )
            row, column, depth = _direction(x, y, z, len(depths) == 1)
            if depth > max(blind, _NOISE):
                places[index, trust] -= _passed(depths, row, column, depth)


@_compiled
def _passed(depths: Depths, row: int, column: int, depth: float) -> float:
    width, height = depth * _COLUMN, depth * _ROW
    rows, close_rows = math.ceil(_NEAR / height), int(_NOISE / height)
    nearest, sides, above, below = math.inf, 0, False, False
    for side in (-1, 1):
        found = False
        for step in range(max(_WIDEST_GAP, math.ceil(_NOISE / width)) + 1):
            if found and step * width > _NOISE:
                break
            for other in range(max(row - rows, 0), min(row + rows + 1, len(depths))):
                length = depths[other, (column + side * step) % _COLUMNS]
                if length < depth + _NOISE:
                    return 0.0
                if length < math.inf:
                    found = found or step > 0
                    nearest = min(nearest, step * width)
                    above = above or other >= row - close_rows
                    below = below or other <= row + close_rows
        sides += found
    if not (above and below) or nearest > _NEAR:
        return 0.0
    if nearest <= _NOISE / 4:
        return 1.0
    # At the edge of the field of view, the thing may lie just outside it.
    return 0.0 if sides < 2 else 1.0 if nearest <= _NOISE / 2 else _GLANCE


@_inlined
def _placed(pose: _Pose, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        pose[0] * x + pose[1] * y + pose[2] * z + pose[3],
        pose[4] * x + pose[5] * y + pose[6] * z + pose[7],
        pose[8] * x + pose[9] * y + pose[10] * z + pose[11],
    )


@_inlined
def _direction(x: float, y: float, z: float, planar: bool) -> tuple[int, int, float]:
    flat = math.sqrt(x * x + y * y)
    column = _whole((_angle(y, x) + math.pi) * (1 / _COLUMN) + 0.5)
    row = min(_whole((_angle(z, flat) + math.pi / 2) * (1 / _ROW)), _ROWS - 1)
    length = math.sqrt(flat * flat + (0.0 if planar else z * z))
    return 0 if planar else row, column if column < _COLUMNS else 0, length


@_inlined
def _angle(y: float, x: float) -> float:
    """atan2 to a sixth of a column, several times faster."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    square = ratio * ratio
    angle = ratio * (0.995354 + square * (0.079331 * square - 0.288679))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
