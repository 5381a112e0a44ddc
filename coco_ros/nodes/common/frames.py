"""Poses as 4x4 matrices, and the way from other frames to the planning frame."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header

from coco_ros.runtime.errors import ParameterError

Array = NDArray[np.float64]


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


class Frames:
    """Finds transforms with `tf2_ros`, where that is installed."""

    def __init__(self, node: Node, frame: str) -> None:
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

    def to_planning(self, header: Header) -> Array:
        """The transform at the header's stamp, or else the latest. Raises ParameterError."""
        if not self.is_foreign(header):
            return np.eye(4)
        source = header.frame_id.lstrip("/")
        fix = "install tf2_ros"
        if self._buffer is not None:
            fix = "publish a transform between them"
            stamp = Time.from_msg(header.stamp) if header.stamp.sec >= 0 else Time()
            for when in (stamp, Time()):
                try:
                    found = self._buffer.lookup_transform(self._frame, source, when).transform
                except self._failure:
                    continue
                return matrix(found.translation, found.rotation)
        raise ParameterError(
            f"it is in frame '{source}' but the planning frame is '{self._frame}'; "
            f"send it in '{self._frame}' or {fix}"
        )

    def forget(self) -> None:
        """Drop moving transforms, which would shadow new ones after time jumps back."""
        if self._buffer is not None:
            self._buffer.clear()
