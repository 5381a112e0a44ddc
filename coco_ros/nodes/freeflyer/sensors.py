"""A stream of scans or clouds, placed by where the robot was and remembered as boxes."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import numpy as np

from coco_ros.nodes.common.frames import Array, Frames
from coco_ros.nodes.common.health import NOTICE, WARN, Health
from coco_ros.nodes.common.stamps import seconds
from coco_ros.nodes.common.worker import Worker
from coco_ros.nodes.freeflyer.motion import Body, Motion
from coco_ros.nodes.freeflyer.unpacking import Measurement
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.sensing.memory import Limits, Memory
from coco_ros.systems.freeflyer.sensing.poses import Drift

_WAITING_SCANS, _WAITING_CLOUDS = 16, 4
_LONGEST_WAIT = 1.0  # Seconds by which a stamp may be ahead of the states'.


class Sensor:
    """Call `take` with each message, and `refresh` after each state and each finished job."""

    def __init__(
        self,
        topic: str,
        unpack: Callable[[bytes], Measurement],
        frames: Frames,
        motion: Motion,
        worker: Worker,
        health: Health,
    ) -> None:
        self._topic, self._unpack, self._frames = topic, unpack, frames
        self._motion, self._worker, self._health = motion, worker, health
        self.limits, self.timeout = Limits(), 0.0
        self._memory = Memory()  # Only the worker uses it.
        self.boxes = self._memory.boxes
        self._waiting: list[Measurement] = []
        self._job: Future[tuple[Array, bool]] | None = None
        self._anchor: Array | None = None  # The odometry's frame, as the memory has it.
        self._count, self._heard, self._void, self._refusal = 0, 0.0, False, ""

    @property
    def hold(self) -> str:
        """Why the robot must stop, or "". A lone message, such as a latched cloud, is no stream."""
        silence = self._frames.now - self._heard
        if self._refusal or self._count < 2 or not 0 < self.timeout < silence:
            return self._refusal
        return (
            f"sensor timeout: nothing usable on {self._topic} for {self.timeout:g} s; "
            "check the sensor, or raise sensor_timeout"
        )

    def take(self, data: bytes) -> None:
        """Check a serialised message, and queue it until the robot's pose at its stamp is known."""
        try:
            measurement = self._unpack(data)
        except ParameterError as error:
            self._waiting.clear()
            self._refuse(error)
            return
        # The oldest stay, because their poses come first.
        room = _WAITING_SCANS if measurement.sweep.planar else _WAITING_CLOUDS
        self._waiting[room - 1 :] = [measurement]

    def restart(self) -> None:
        """The states start anew, which is no fault of the sensor's."""
        self._heard = math.inf

    def refresh(self, new_state: bool = False) -> None:
        """Take the worker's result. After a state, when the next is furthest off, give it more."""
        if self._job is not None and self._job.done():
            (self.boxes, usable), self._job = self._job.result(), None
            self._void = not usable
            if self._void:
                notice = f"{self._topic} holds only NaN or invalid readings; check the sensor"
                self._health.fault(self._topic, notice, WARN, NOTICE)
        body = self._motion.body
        if not new_state:
            return
        self._heard = min(self._heard, self._frames.now)
        if self._job is not None or body is None or not (self._waiting or len(self.boxes)):
            return
        change = None
        if self._anchor is None:
            self._anchor = body.link.pose
        elif body.link.source != body.link.target:
            drift = Drift.between(self._anchor, body.link.pose, body.pose[:3, 3])
            if drift.turned or drift.slipped():
                change, self._anchor = body.link.pose @ np.linalg.inv(self._anchor), body.link.pose
        sweeps = self._ready(body)
        if sweeps or change is not None:
            self._job = self._worker.submit(partial(self._remember, change, sweeps))

    def _ready(self, body: Body) -> list[Callable[[], bool]]:
        due, later = {}, []
        for index, each in enumerate(self._waiting):
            stamp = seconds(each.header.stamp)
            ahead = stamp + each.duration - body.time
            if ahead <= 1e-3 or not stamp or ahead > _LONGEST_WAIT:
                due[index if each.sweep.planar else each.header.frame_id] = each
            else:
                later.append(each)
        self._waiting, sweeps, failure = later, [], None
        for each in due.values():
            try:
                sweeps.append(self._placed(each, body))
                failure = None
            except ParameterError as error:
                failure = error
        if failure is not None:
            self._refuse(failure)
        elif sweeps:
            self._count, self._refusal = self._count + len(sweeps), ""
            self._heard = self._heard if self._void else body.time
        return sweeps

    def _placed(self, measurement: Measurement, body: Body) -> Callable[[], bool]:
        header, sweep, duration = measurement
        observe = partial(self._memory.observe, sweep, limits=self.limits)
        frame, stamp = header.frame_id.lstrip("/"), seconds(header.stamp)
        mount = self._frames.between(frame, body.frame.lstrip("/")) if frame else None
        if mount is not None and not mount.stamp:
            first = last = body.link.pose @ self._motion.history.at(stamp or body.time)
            if stamp and duration:
                last = body.link.pose @ self._motion.history.at(stamp + duration)
            return partial(
                observe, first @ mount.pose, first[:3, 3], sensor_after=last @ mount.pose
            )
        try:
            robot = (body.link.pose @ self._motion.history.at(stamp))[:3, 3]
        except ParameterError:
            robot = body.pose[:3, 3]
        # A cloud in a frame of the world no longer says where it was seen from.
        registered = frame in ("", body.link.source, body.link.target) and not sweep.planar
        sensor = self._frames.to_planning(header)
        return partial(observe, sensor, robot, eye=robot if registered else None)

    def _remember(
        self, change: Array | None, sweeps: list[Callable[[], bool]]
    ) -> tuple[Array, bool]:
        if change is not None:
            self._memory.move(change)
        usable = [observe() for observe in sweeps]
        return self._memory.boxes, any(usable) or not sweeps

    def _refuse(self, error: ParameterError) -> None:
        self._refusal = f"refused {self._topic}: {error}"
        self._health.fault(self._topic, self._refusal, WARN, NOTICE)
