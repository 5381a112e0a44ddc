"""Large and urgent messages, read in place: objects or copies of them would stall the loop."""

import struct
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import NDArray
from std_msgs.msg import Header

from coco_ros.nodes.common.frames import Array, matrix
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.sensing.grids import Grid, Patch, as_cells
from coco_ros.systems.freeflyer.sensing.sweeps import Field, Sweep, read_cloud, read_scan
from coco_ros.systems.freeflyer.world.traffic import MAX_MOVING

_MOST_FIELDS = 256
_MOST_TRACK_BYTES = 1_000_000
_LONGEST_SCAN = 0.5  # Seconds; a longer one has a wrong time_increment.


class Measurement(NamedTuple):
    """A scan or a cloud."""

    header: Header
    sweep: Sweep
    #: Seconds from the stamp to the last ray.
    duration: float = 0.0


class Axes(NamedTuple):
    """A position, a vector or a quaternion."""

    x: float
    y: float
    z: float
    w: float = 0.0


class BareOdometry(NamedTuple):
    """An Odometry without its covariances."""

    header: Header
    child: str
    position: Axes
    orientation: Axes
    linear: tuple[float, ...]
    angular: tuple[float, ...]


class _Reader:
    """In CDR each number is aligned to its own size, counted from the end of a 4-byte preamble."""

    def __init__(self, data: bytes) -> None:
        self.order, self.body, self.at = "<" if data[1] & 1 else ">", memoryview(data)[4:], 0
        sec, nanosec = self.numbers("iI")
        self.header = Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=self.text())

    def numbers(self, kinds: str) -> list[Any]:
        values: list[Any] = []
        for kind in kinds:
            size = struct.calcsize(self.order + kind)
            self.at += -self.at % size + size
            values += struct.unpack_from(self.order + kind, self.body, self.at - size)
        return values

    def array(self, kind: str) -> NDArray[Any]:
        """A sequence of numbers of up to four bytes."""
        (count,) = self.numbers("I")
        values = np.frombuffer(self.body, self.order + kind, count, self.at)
        self.at += values.nbytes
        return values

    def text(self) -> str:
        (count,) = self.numbers("I")
        self.at += count
        return str(self.body[self.at - count : self.at], "utf-8", "replace").rstrip("\0")


def unpack_odometry(data: bytes) -> BareOdometry:
    """An Odometry."""
    reader = _Reader(data)
    child = reader.text()
    values = struct.unpack_from(f"{reader.order}7d288x6d", reader.body, reader.at + -reader.at % 8)
    pose = (Axes(*values[:3]), Axes(*values[3:7]))
    return BareOdometry(reader.header, child, *pose, values[7:10], values[10:])


def unpack_obstacles(data: bytes) -> tuple[Header, Array]:
    """An ObstacleArray's header, and a row (shape, position, quaternion, size) for each."""
    reader = _Reader(data)
    (count,) = reader.numbers("I")
    rows, body = np.empty((count, 11)), reader.body
    if count:
        numbers_at = reader.at + 8 - reader.at % 8
        rows[:, 1:] = np.ndarray((count, 10), f"{reader.order}f8", body, numbers_at, (88, 8))
        rows[:, 0] = [body[reader.at], *body[numbers_at + 80 :: 88][: count - 1]]
    return reader.header, rows


def peek_tracks(data: bytes) -> tuple[Header, int]:
    """A TrackedObstacleArray's header and count. Raises ParameterError if it is too large."""
    reader = _Reader(data)
    (count,) = reader.numbers("I")
    if count > MAX_MOVING or len(data) > _MOST_TRACK_BYTES:
        raise ParameterError(
            f"{count} obstacles in {len(data)} bytes are over the limit of {MAX_MOVING} in "
            f"{_MOST_TRACK_BYTES}; send the nearest, with shorter paths"
        )
    return reader.header, count


def unpack_grid(data: bytes) -> tuple[Header, Grid]:
    """An OccupancyGrid. Raises ParameterError."""
    reader = _Reader(data)
    _, _, resolution, width, height = reader.numbers("iIfII")
    position, turn = Axes(*reader.numbers("ddd")), Axes(*reader.numbers("dddd"))
    cells = as_cells(reader.array("i1"), width, height)
    return reader.header, Grid(cells, resolution, matrix(position, turn))


def unpack_patch(data: bytes) -> Patch:
    """An OccupancyGridUpdate. Raises ParameterError."""
    reader = _Reader(data)
    x, y, width, height = reader.numbers("iiII")
    return Patch(x, y, as_cells(reader.array("i1"), width, height))


def unpack_scan(data: bytes) -> Measurement:
    """A LaserScan. Raises ParameterError."""
    reader = _Reader(data)
    *angles, time_increment, _, range_min, range_max = reader.numbers("fffffff")
    sweep = read_scan(reader.array("f4"), angles[0], angles[1], angles[2], range_min, range_max)
    duration = time_increment * (len(sweep.hits) - 1)
    return Measurement(reader.header, sweep, duration if 0 < duration <= _LONGEST_SCAN else 0.0)


def unpack_cloud(data: bytes) -> Measurement:
    """A PointCloud2. Raises ParameterError."""
    reader = _Reader(data)
    height, width, count = reader.numbers("III")
    if count > _MOST_FIELDS:
        raise ParameterError(
            f"{count} fields are over the limit of {_MOST_FIELDS}; send x, y and z"
        )
    fields = [Field(reader.text(), *reader.numbers("IBI")[:2]) for _ in range(count)]
    big_endian, point_step, row_step = reader.numbers("?II")
    points = reader.array("u1").data
    sweep = read_cloud(points, fields, height, width, point_step, row_step, big_endian)
    return Measurement(reader.header, sweep)
