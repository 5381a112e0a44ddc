"""Laser scans and point clouds, checked and read as rays. Bad ones raise ParameterError."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coco_ros.runtime.errors import ParameterError

MAX_BEAMS = 100_000
MAX_POINTS = 2_500_000
#: Drivers disagree on whether `angle_max` has a beam of its own.
_SPARE_BEAMS = 2.5
_FURTHEST = 1e4  # Metres that stand for an endless range.
_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], start=1))


class Sweep(NamedTuple):
    """Rays from a sensor, in the order in which they were measured."""

    #: The x, y and z where each ends, in the sensor's frame; not finite for a void one.
    ends: Sequence[NDArray[Any]]
    #: (n,): whether it ended on something.
    hits: NDArray[np.bool_]
    #: A scan stands for every height in the band; a cloud only for where its rays went.
    planar: bool
    #: Metres within which the sensor sees nothing.
    blind: float = 0.0


class Field(NamedTuple):
    """As in `sensor_msgs/PointField`."""

    name: str
    offset: int
    datatype: int


def read_scan(
    ranges: ArrayLike,
    angle_min: float,
    angle_max: float,
    angle_increment: float,
    range_min: float,
    range_max: float,
) -> Sweep:
    """By REP 117: +inf saw nothing in range; NaN, -inf and other numbers out of range are void.

    A reading of exactly `range_max` also saw nothing, which is how many simulators say so.
    """
    count = np.size(ranges)
    if not 0 < count <= MAX_BEAMS:
        raise ParameterError(f"it has {count} ranges; send 1 to {MAX_BEAMS}")
    if not math.isfinite(angle_min + angle_max + angle_increment):
        raise ParameterError("angle_min, angle_max or angle_increment is not finite; set all three")
    if not 0 <= range_min < range_max:
        raise ParameterError(
            f"range_min is {range_min:g} and range_max {range_max:g}; give 0 <= min < max"
        )
    if count > 1 and not angle_increment:
        raise ParameterError("angle_increment is 0; give the angle from one beam to the next")
    expected = (angle_max - angle_min) / angle_increment + 1 if count > 1 else 1
    if abs(expected - count) > _SPARE_BEAMS:
        raise ParameterError(
            f"it has {count} ranges but its angles call for {expected:.0f}; "
            "make angle_min, angle_max and angle_increment match the ranges"
        )
    with np.errstate(invalid="ignore"):  # A signalling NaN warns as it is widened.
        lengths = np.array(ranges, np.float64).ravel()
    hits = (lengths >= range_min) & (lengths > 0) & (lengths < range_max)
    empty = (lengths == math.inf) | (lengths == range_max)
    lengths = np.where(hits, lengths, np.where(empty, min(range_max, _FURTHEST), np.nan))
    angles = angle_min + angle_increment * np.arange(count)
    ends = [lengths * np.cos(angles), lengths * np.sin(angles), np.zeros(count)]
    return Sweep(ends, hits, True, range_min)


def read_cloud(
    data: bytes | memoryview,
    fields: Sequence[Field],
    height: int,
    width: int,
    point_step: int,
    row_step: int,
    big_endian: bool = False,
) -> Sweep:
    """The fields x, y and z of a `sensor_msgs/PointCloud2`, of any type and layout, in place."""
    count = height * width
    if count > MAX_POINTS:
        raise ParameterError(f"{count} points are over the limit of {MAX_POINTS}; thin the cloud")
    if not count and not len(data):
        return Sweep([np.empty(0)] * 3, np.empty(0, np.bool_), False)
    if height <= 1 or not row_step:  # Many senders leave it unset, or stale after filtering.
        row_step = width * point_step
    if not count or row_step < width * point_step or len(data) != height * row_step:
        raise ParameterError(
            f"it has {len(data)} bytes for {height} rows of {width} points, with a point_step of "
            f"{point_step} and a row_step of {row_step}; make them agree"
        )
    ends = []
    for name in "xyz":
        offset, kind = _find(fields, name, point_step)
        kind = kind.newbyteorder(">" if big_endian else "<")
        ends.append(np.ndarray((height, width), kind, data, offset, (row_step, point_step)))
    return Sweep(ends, np.ones(count, np.bool_), False)


def _find(fields: Sequence[Field], name: str, point_step: int) -> tuple[int, np.dtype]:
    field = next((field for field in fields if field.name == name), None)
    if field is None:
        names = ", ".join(field.name[:20] for field in fields[:10]) or "none"
        raise ParameterError(f"it has no field '{name}' (it has {names}); send x, y and z")
    if field.datatype not in _TYPES:
        raise ParameterError(f"field '{name}' has the unknown type {field.datatype}; send FLOAT32")
    kind = np.dtype(_TYPES[field.datatype])
    if field.offset + kind.itemsize > point_step:
        raise ParameterError(
            f"field '{name}' ends past the point_step of {point_step}; correct its offset or type"
        )
    return field.offset, kind
