"""Velocities for obstacles that are only ever reported where they are."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.shapes import SPEED_DOUBT, Shape

#: Something with more parts than this is taken to stand wherever it was last reported.
MOST_PARTS = 32
#: Seconds without a report, after which it is too.
LONGEST_GAP = 2.5
#: Seconds over which a line is fitted: the first that leaves a doubt under `_VAGUE` m/s.
_WINDOWS, _VAGUE = (0.6, 1.2, 2.0), 0.01
_MOST_SAMPLES = 200
#: A velocity counts from this many standard errors, and between these speeds (m/s).
_SIGNIFICANT, _SLOWEST, _FASTEST = 4.0, 0.01, 5.0
_OVERDUE = 2.5  # Usual periods after which a report is missed.
_LARGEST_BODY = 3.0  # Metres across.


class Shadows(NamedTuple):
    """Obstacles as the controller takes them."""

    boxes: Array = np.empty((0, 4))
    shapes: tuple[Shape, ...] = ()

    def matches(self, other: "Shadows") -> bool:
        """Whether they are the same. Shapes are compared by identity."""
        return self.shapes == other.shapes and np.array_equal(self.boxes, other.boxes)


class Track:
    """The reports on one thing, whose parts come in the same order each time."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_MOST_SAMPLES)
        self._centres: deque[Array] = deque(maxlen=_MOST_SAMPLES)
        self._still = self._moving = self._either = Shadows()

    @property
    def time(self) -> float:
        """Of the last report."""
        return self._times[-1] if self._times else -math.inf

    def observe(self, seen: Shadows, time: float, is_one_body: bool) -> None:
        """Take in a report. The parts of one small body move as their convex hull."""
        before = self._still
        self._still = self._moving = self._either = seen
        if not 0 < len(seen.boxes) + len(seen.shapes) <= MOST_PARTS:
            self._times.clear()
            return
        is_unmoved = bool(self._times) and seen.matches(before)
        centres = self._centres[-1] if is_unmoved else _centres(seen)
        if not (0 <= time - self.time <= LONGEST_GAP and centres.shape == self._centres[-1].shape):
            self._times.clear()
            self._centres.clear()
        elif time - self.time < 1e-3:
            self._times.pop()
            self._centres.pop()
        self._times.append(time)
        self._centres.append(centres)
        if len(self._times) >= 3 and any(each is not centres for each in self._centres):
            self._estimate(is_one_body)

    def at(self, time: float) -> Shadows:
        """Once reports fail, it may have gone on or have stopped; later, it has stopped."""
        if self._moving is self._still:
            return self._still
        period, silence = self._times[-1] - self._times[-2], time - self.time
        if abs(silence) > LONGEST_GAP:
            self._moving = self._either = self._still
        return self._moving if silence <= max(_OVERDUE * period, 0.2) else self._either

    @property
    def moves(self) -> bool:
        """Whether `at` depends on the time."""
        return self._moving is not self._still

    def _estimate(self, is_one_body: bool) -> None:
        times, centres = np.array(self._times) - self.time, np.array(self._centres)
        for window in _WINDOWS:
            first = min(times.searchsorted(-window - 1e-6), len(times) - 3)
            velocities, errors, scatter = _fit(times[first:], centres[first:])
            if errors.max() <= _VAGUE:
                break
        speeds = np.hypot(*velocities.T)
        moves = (speeds > np.maximum(_SIGNIFICANT * errors, _SLOWEST)) & (speeds <= _FASTEST)
        if not moves.any():
            return
        boxes, shapes = self._still
        parts = [*(Shape(box[[[0, 2], [1, 2], [1, 3], [0, 3]]]) for box in boxes), *shapes]
        points = np.vstack([part.points for part in parts])
        if (
            is_one_body
            and len(parts) > 1
            and moves.all()
            and np.ptp(points, 0).max() < _LARGEST_BODY
        ):
            errors = errors + np.hypot(*(velocities - velocities.mean(axis=0)).T).max()
            parts = [Shape(points, max(part.radius for part in parts))]
            velocities = velocities.mean(axis=0, keepdims=True)
        for index in np.flatnonzero(moves[: len(parts)]).tolist():
            parts[index] = replace(
                parts[index],
                velocity=velocities[index],
                uncertainty=float(scatter[index]),
                growth=float(SPEED_DOUBT * speeds[index] + 2 * errors[index]),
                time=self.time,
            )
        self._moving = Shadows(shapes=tuple(parts))
        self._either = Shadows(boxes, (*shapes, *(part for part in parts if part.moves)))


def _centres(seen: Shadows) -> Array:
    middles = (seen.boxes[:, ::2] + seen.boxes[:, 1::2]) / 2
    return np.vstack([middles, *(shape.points.mean(axis=0) for shape in seen.shapes)])


def _fit(times: Array, centres: Array) -> tuple[Array, Array, Array]:
    """For each part: the least-squares velocity, its standard error, and the points' scatter."""
    times, centres = times - times.mean(), centres - centres.mean(axis=0)
    spread = float(times @ times)
    velocities = np.tensordot(times, centres, 1) / spread
    misses = centres - np.multiply.outer(times, velocities)
    scatter = np.sqrt((misses**2).sum(axis=(0, 2)) / (len(times) - 2))
    return velocities, scatter / math.sqrt(2 * spread), scatter
