"""A level laser scanner, worked out without any of the planner's code."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coco_ros.sim.outlines import Outline

#: A full circle, from straight behind.
BEAMS = 1080
ANGLE_MIN, ANGLE_INCREMENT = -math.pi, math.tau / BEAMS
ANGLE_MAX = ANGLE_MIN + (BEAMS - 1) * ANGLE_INCREMENT
RANGE_MIN, RANGE_MAX = 0.0, 10.0
_BOXES_AT_ONCE = 64


def scan(
    position: ArrayLike,
    boxes: ArrayLike,
    yaw: float = 0.0,
    outlines: Sequence[Outline] = (),
    time: float = 0.0,
) -> NDArray[np.float64]:
    """Metres along each beam to the first box (xmin, xmax, ymin, ymax) or outline, or inf."""
    angles = yaw + ANGLE_MIN + ANGLE_INCREMENT * np.arange(BEAMS)
    # Metres along a beam for each metre in x, and in y. The shift keeps every sine off zero.
    per_x, per_y = 1 / np.cos(angles + 1e-12), 1 / np.sin(angles + 1e-12)
    sides = np.reshape(boxes, (-1, 4)) - np.repeat(position, 2)
    gaps = np.maximum(sides[:, ::2], -sides[:, 1::2]).max(axis=1)
    sides, ranges = sides[gaps < RANGE_MAX], np.full(BEAMS, np.inf)
    for first in range(0, len(sides), _BOXES_AT_ONCE):
        left, right, bottom, top = sides[first : first + _BOXES_AT_ONCE].T[:, :, None]
        xs, ys = (left * per_x, right * per_x), (bottom * per_y, top * per_y)
        enters = np.maximum(np.minimum(*xs), np.minimum(*ys)).clip(0)
        leaves = np.minimum(np.maximum(*xs), np.maximum(*ys))
        ranges = np.minimum(ranges, np.where(enters <= leaves, enters, np.inf).min(axis=0))
    for outline in outlines:
        beams = np.column_stack([1 / per_x, 1 / per_y])
        ranges = np.minimum(ranges, outline.ranges(position, beams, time))
    return np.where(ranges < RANGE_MAX, ranges, np.inf)
