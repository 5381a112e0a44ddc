"""The obstacles that one sensor has seen, kept until it sees that they are gone."""

from typing import NamedTuple

import numpy as np

from coco_ros.runtime.first_compile import compiles
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.sensing.sight import View, doubt, trace
from coco_ros.systems.freeflyer.sensing.spots import (
    BEGAN,
    COLUMNS,
    SHOWN,
    TRUST,
    X,
    absorb,
    cover_spots,
)
from coco_ros.systems.freeflyer.sensing.sweeps import Sweep, read_scan

#: Spots kept; past this, the furthest from the robot are forgotten. A metre of wall takes about 40.
MAX_SPOTS = 40_000
_SKIN = 0.01  # Metres round the robot in which a hit is still on its own body.
_SCAN_BAND = 0.05  # Metres above and below a scanner that count whatever the band.


class Limits(NamedTuple):
    """Which hits are obstacles, in metres from the robot's origin."""

    radius: float = 0.15
    min_height: float = -0.1
    max_height: float = 1.0
    reach: float = 10.0


class Memory:
    """Compiled once built. `observe` releases the GIL for its heavy work; not thread-safe."""

    @compiles("the free-flyer's perception")
    def __init__(self) -> None:
        self._spots = np.empty((0, COLUMNS))
        self.observe(read_scan([1.0], 0, 0, 0, 0, 2), np.eye(4), np.zeros(3), Limits())
        self._spots = np.empty((0, COLUMNS))
        #: (n, 4) boxes over all that is remembered. It is a new array only after a change.
        self.boxes: Array = np.empty((0, 4))

    def observe(
        self,
        sweep: Sweep,
        sensor: Array,
        robot: Array,
        limits: Limits,
        sensor_after: Array | None = None,
        eye: Array | None = None,
    ) -> bool:
        """Take in a sweep. False if it has rays and all of them are void.

        `sensor` is the 4x4 pose of its frame, and `sensor_after` that at a scan's last beam.
        `robot` is (x, y, z). `eye` is where the rays began, if not at the frame's origin.
        """
        last = sensor if sensor_after is None else sensor_after
        eye = (sensor[:3, 3] + last[:3, 3]) / 2 if eye is None else np.array(eye, np.float64)
        x, y, z = map(float, robot)
        low, high = z + limits.min_height, z + limits.max_height
        if sweep.planar:  # A band that is meant for a cloud must not blind a level scanner.
            low, high = min(low, eye[2] - _SCAN_BAND), max(high, eye[2] + _SCAN_BAND)
        view = View(x, y, limits.radius + _SKIN, float(low), float(high), float(limits.reach))
        depths, marks, valid = trace(sweep, sensor, last, eye, view)
        spots, hits, changed = absorb(self._spots, marks, eye[2])
        doubt(spots, hits.copy(), depths, eye, float(sweep.blind), TRUST)
        squares = (spots[:, X] - x) ** 2 + (spots[:, X + 1] - y) ** 2
        kept = np.flatnonzero((spots[:, TRUST] > 0) & (squares > limits.radius**2))
        if len(kept) > MAX_SPOTS:
            kept = np.sort(kept[np.argpartition(squares[kept], MAX_SPOTS)[:MAX_SPOTS]])
        self._spots = spots.take(kept, axis=0)
        if changed or len(kept) < len(spots):
            self.boxes = cover_spots(self._spots)
        return valid > 0 or not len(sweep.hits)

    def move(self, change: Array) -> None:
        """Carry everything along by a 4x4 transform, as when the robot is localised anew."""
        for column in (X, BEGAN, SHOWN):
            x, y = self._spots[:, column : column + 2].T.copy()
            for axis in range(2):
                along = change[axis, 0] * x + change[axis, 1] * y
                self._spots[:, column + axis] = along + change[axis, 3]
        self._spots[:, 2] += change[2, 3]
        self.boxes = cover_spots(self._spots)
