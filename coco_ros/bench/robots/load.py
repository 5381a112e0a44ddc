"""A map and sensors for the node's benchmark. It runs as a process of its own, as drivers do."""

import array
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from nav_msgs.msg import OccupancyGrid
from numpy.typing import NDArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Header

from coco_ros.nodes.common.qos import LATCHED
from coco_ros.sim import lidar
from coco_ros.systems.freeflyer.scene import read_scenes

_SCAN_RATE, _CLOUD_RATE = 40, 10  # Hz
_CELL = 0.05  # Metres.
_AISLE, _SHELF, _YARD = 60, 20, 100  # Cells between shelves, along one, and round the scene.
_NOISE = 0.005  # Metres, on each range.
_FLOOR, _STEEPEST = -0.3, 0.4  # Metres below the sensor, and the slope of its outermost rays.


class Load(NamedTuple):
    """A 1,080-beam scan or none; the points in a cloud; the cells along a map's side."""

    scan: int = 0
    points: int = 0
    map_cells: int = 0

    def command(self, place: Path) -> list[str]:
        """What publishes it. The file `place` holds the robot's time, x and y as doubles."""
        return [sys.executable, "-m", __name__, str(place), *(str(int(each)) for each in self)]


class _Drivers(Node):
    """A warehouse round the demo scene, and what the robot sees of both."""

    def __init__(self, place: str, load: Load) -> None:
        super().__init__("load")
        self._random, self._place = np.random.default_rng(0), np.memmap(place, np.float64, "r")
        corners = np.mgrid[-4:4, -4:4].reshape(2, -1).T * _AISLE
        corners = corners[np.abs(corners + _SHELF / 2).max(axis=1) > _YARD + _SHELF / 2]
        shelves = (corners.repeat(2, axis=1) + np.array([0, _SHELF, 0, _SHELF])) * _CELL
        self._boxes = np.vstack([read_scenes("demo")[0].obstacles, shelves])
        if load.map_cells:
            self.create_publisher(OccupancyGrid, "map", LATCHED).publish(self._map(load.map_cells))
        if load.scan:
            self._scans = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
            self.create_timer(1 / _SCAN_RATE, self._scan)
        if load.points:
            self._cloud = _empty_cloud(math.ceil(load.points / lidar.BEAMS))
            self._clouds = self.create_publisher(PointCloud2, "points", 1)
            self.create_timer(1 / _CLOUD_RATE, self._sweep)

    def _map(self, side: int) -> OccupancyGrid:
        """Shelves with ragged edges, as mapping leaves them."""
        index = np.arange(side) - side // 2
        solid, edge = index % _AISLE < _SHELF, index % _AISLE == _SHELF
        cells = solid[:, None] & (solid | edge & (self._random.random((side, side)) < 0.3))
        yard = np.abs(index) <= _YARD
        cells[np.ix_(yard, yard)] = False
        grid = OccupancyGrid(data=array.array("b", (cells * np.int8(100)).tobytes()))
        grid.info.width, grid.info.height, grid.info.resolution = side, side, _CELL
        grid.info.origin.position.x = grid.info.origin.position.y = -(side // 2) * _CELL
        return grid

    def _look(self) -> tuple[Header, NDArray[np.float32]]:
        time, *place = self._place.tolist()
        ranges = lidar.scan(place, self._boxes)
        ranges += self._random.normal(0, _NOISE, lidar.BEAMS)
        header = Header(stamp=Time(nanoseconds=round(1e9 * time)).to_msg(), frame_id="base_link")
        return header, ranges.astype(np.float32)

    def _scan(self) -> None:
        if self._place[0]:
            header, ranges = self._look()
            scan = LaserScan(header=header, ranges=array.array("f", ranges.tobytes()))
            scan.angle_min, scan.angle_max = lidar.ANGLE_MIN, lidar.ANGLE_MAX
            scan.angle_increment, scan.range_max = lidar.ANGLE_INCREMENT, lidar.RANGE_MAX
            self._scans.publish(scan)

    def _sweep(self) -> None:
        if self._place[0]:
            cloud = self._cloud
            cloud.header, ranges = self._look()
            slopes = np.linspace(-_STEEPEST, _STEEPEST, cloud.height, dtype=np.float32)[:, None]
            to_floor = _FLOOR / np.minimum(slopes, _FLOOR / lidar.RANGE_MAX)
            flat = np.minimum(ranges, to_floor)
            angles = np.linspace(lidar.ANGLE_MIN, lidar.ANGLE_MAX, lidar.BEAMS, dtype=np.float32)
            points = np.frombuffer(cloud.data, np.float32).reshape(*flat.shape, 4)
            for axis, factor in enumerate((np.cos(angles), np.sin(angles), slopes)):
                np.multiply(flat, factor, out=points[..., axis])
            self._clouds.publish(cloud)


def _empty_cloud(rows: int) -> PointCloud2:
    fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(["x", "y", "z", "intensity"])
    ]
    cloud = PointCloud2(height=rows, width=lidar.BEAMS, fields=fields, point_step=16)
    cloud.row_step = cloud.width * cloud.point_step
    cloud.data = array.array("B", bytes(rows * cloud.row_step))
    return cloud


if __name__ == "__main__":
    rclpy.init(args=[])
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(_Drivers(sys.argv[1], Load(*map(int, sys.argv[2:]))))
