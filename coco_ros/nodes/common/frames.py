"""Poses as 4x4 matrices, and the way from other frames to the planning frame."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header

from coco_ros.nodes.common.stamps import seconds
from coco_ros.runtime.errors import ParameterError

Array = NDArray[np.float64]

_ROBOT_FRAMES = ("base_link", "base_footprint")  # By REP 105 and REP 120.


def vector(message: Any) -> Array:
    """A Point or Vector3 as an array."""
    return np.array([message.x, message.y, message.z])


def matrix(position: Any, orientation: Any) -> Array:
    """A pose. A zero quaternion is no rotation, as in RViz. Raises ParameterError on NaN."""
    x, y, z, w = orientation.x, orientation.y, orientation.z, orientation.w
    square = x * x + y * y + z * z + w * w
    if not math.isfinite(square + position.x + position.y + position.z):
        raise ParameterError("its pose is not finite")
    s = 2 / square if square > 1e-12 else 0.0
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), position.x],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), position.y],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), position.z],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


class Link(NamedTuple):
    """The pose of frame `source` in frame `target`, and when it was last published."""

    source: str
    target: str
    pose: Array
    #: Seconds; 0 for a static transform.
    stamp: float = 0.0

    def staleness(self, now: float, timeout: float) -> str:
        """Why it cannot be trusted at `now`, or "". A `timeout` of 0 trusts it for ever."""
        if not (self.stamp and timeout) or now - self.stamp <= timeout:
            return ""
        return (
            f"transform timeout: the transform from '{self.source}' to '{self.target}' is stale, "
            f"over {timeout:g} s old; check that it is published, or raise transform_timeout"
        )


class Frames:
    """Finds transforms with `tf2_ros`, where that is installed."""

    def __init__(self, node: Node, frame: str) -> None:
        #: A moving transform is stale once it is `timeout` seconds older than `now`.
        self.now = self.timeout = 0.0
        self._frame = frame.lstrip("/")
        self._buffer = None
        try:
            import tf2_ros
        except ImportError:
            return
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._failure = tf2_ros.TransformException

    def is_foreign(self, header: Header) -> bool:
        """Whether the header names another frame. An empty name means the planning frame."""
        return header.frame_id.lstrip("/") not in ("", self._frame)

    def link(self, frame: str, stamp: Any = None) -> Link:
        """To the planning frame at `stamp`, or else the latest. Raises ParameterError."""
        source = frame.lstrip("/") or self._frame
        latest = self.between(source, self._frame)
        if latest is None:
            fix = "install tf2_ros" if self._buffer is None else "publish a transform between them"
            raise ParameterError(
                f"it is in frame '{source}' but the planning frame is '{self._frame}'; "
                f"send it in '{self._frame}' or {fix}"
            )
        if stamp is not None and 0 < seconds(stamp) < latest.stamp:
            then = self.between(source, self._frame, Time.from_msg(stamp))
            return latest._replace(pose=(then or latest).pose)
        return latest

    def between(self, source: str, target: str, when: Time | None = None) -> Link | None:
        """The latest transform, or that at `when`, if it is known."""
        if source == target:
            return Link(source, target, np.eye(4))
        if self._buffer is None:
            return None
        try:
            found = self._buffer.lookup_transform_core(target, source, when or Time())
        except self._failure:
            return None
        pose, stamp = found.transform, seconds(found.header.stamp)
        return Link(source, target, matrix(pose.translation, pose.rotation), stamp)

    def staleness(self, link: Link) -> str:
        """Why the link cannot be trusted now, or ""."""
        return link.staleness(self.now, self.timeout)

    def to_planning(self, header: Header) -> Array:
        """The transform at the header's stamp, or else the latest. Raises ParameterError."""
        link = self.link(header.frame_id, header.stamp)
        if stale := self.staleness(link):
            raise ParameterError(stale)
        return link.pose

    def rides_on(self, frame: str, robot: str) -> bool:
        """Whether `frame` moves with the frame `robot`, even through a joint."""
        tree = self._buffer.all_frames_as_string() if self._buffer is not None else ""
        parents = dict(re.findall(r"Frame (\S+) exists with parent (\S+)\.", tree))
        frame, robot = frame.lstrip("/"), robot.lstrip("/")
        while frame:
            mount = self.between(frame, robot)
            if frame in _ROBOT_FRAMES or (mount is not None and not mount.stamp):
                return True
            frame = parents.pop(frame, "")
        return False

    def forget(self) -> None:
        """Drop moving transforms, which would shadow new ones after time jumps back."""
        if self._buffer is not None:
            self._buffer.clear()
