"""A scene's shapes as the simulators and the judge see them, without any of the planner's code."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from coco_ros.systems.freeflyer.shapes import Shape


class Part(NamedTuple):
    """An upright cylinder, whose `size` is its diameter twice, or a turned box."""

    is_round: bool
    centre: NDArray[np.float64]
    size: tuple[float, float]
    yaw: float = 0.0


class Outline:
    """Convex `corners`, anticlockwise and thickened by `radius`, where they are at time 0."""

    def __init__(self, shape: Shape) -> None:
        self.corners, self.radius, self.velocity = _hull(shape.points), shape.radius, shape.velocity
        self._sides = np.roll(self.corners, -1, axis=0) - self.corners
        #: Rows (time, dx, dy) of its path, after which it goes on at `velocity`.
        self.knots = shape.path - (0, *shape.points.mean(axis=0))
        if not len(self.knots) or self.knots[0, 0] > 0:
            self.knots = np.vstack([np.zeros(3), self.knots])
        legs = np.diff(self.knots, axis=0)
        self.top_speed = max([math.hypot(*self.velocity), *np.hypot(*legs.T[1:]) / legs[:, 0]])

    def shift(self, times: ArrayLike) -> NDArray[np.float64]:
        """How far it has moved, with x and y along a new last axis."""
        when, *axes = self.knots.T
        along = np.stack(
            [np.interp(np.asarray(times, np.float64), when, axis) for axis in axes], axis=-1
        )
        beyond = np.maximum(np.subtract(times, when[-1]), 0)
        return np.asarray(along + np.multiply.outer(beyond, self.velocity))

    def velocity_at(self, time: float, span: float = 1e-3) -> NDArray[np.float64]:
        """Its mean velocity over the next `span` seconds."""
        before, after = self.shift([time, time + span])
        return np.asarray((after - before) / span)

    def distances(self, points: NDArray[np.float64], times: ArrayLike) -> NDArray[np.float64]:
        """Metres to each of the (n, 2) points at its time; negative inside."""
        offsets, sides = (points - self.shift(times))[:, None] - self.corners, self._sides
        shares = (offsets * sides).sum(axis=2) / np.maximum((sides**2).sum(axis=1), 1e-300)
        gaps = np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * sides, axis=2).min(axis=1)
        inside = (_cross(sides, offsets) > 0).all(axis=1)
        return np.asarray(np.where(inside, -gaps, gaps) - self.radius)

    def ranges(
        self, origin: ArrayLike, beams: NDArray[np.float64], time: float
    ) -> NDArray[np.float64]:
        """Metres along each of the (n, 2) unit `beams` until it meets the outline, or inf."""
        corners, sides, beams = (
            self.corners + self.shift(time) - np.asarray(origin, np.float64),
            self._sides,
            beams[:, None],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            outwards = sides[:, ::-1] * (1, -1) / np.linalg.norm(sides, axis=1, keepdims=True)
            starts, slants = corners + self.radius * outwards, _cross(beams, sides)
            flat, share = _cross(starts, sides) / slants, _cross(starts, beams) / slants
            chords = np.sqrt(self.radius**2 - _cross(beams, corners) ** 2)
            flat[~((share >= 0) & (share <= 1))] = np.inf
            hits = np.hstack([flat, (beams * corners).sum(axis=2) - chords])
        return np.asarray(np.where(hits >= 0, hits, np.inf).min(axis=1))

    def parts(self) -> list[Part]:
        """Itself if it is a disc or a rectangle, and else a fence along its rim."""
        width, lengths = 2 * self.radius, np.linalg.norm(self._sides, axis=1).tolist()
        yaws = np.arctan2(self._sides[:, 1], self._sides[:, 0]).tolist()
        posts = [Part(True, corner, (width, width)) for corner in self.corners]
        if len(self.corners) == 1:
            return posts
        centre = self.corners.mean(axis=0)
        turns = (self._sides * np.roll(self._sides, 1, axis=0)).sum(axis=1)
        if len(lengths) == 4 and not width and np.abs(turns).max() < 1e-9 * lengths[0] * lengths[1]:
            return [Part(False, centre, (lengths[0], lengths[1]), yaws[0])]
        rails = zip(self.corners + self._sides / 2, lengths, yaws, strict=True)
        fence = [Part(False, middle, (length, width), yaw) for middle, length, yaw in rails]
        return fence + posts * bool(width)


def _cross(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _hull(points: NDArray[np.float64]) -> NDArray[np.float64]:
    points = np.unique(points, axis=0)
    if len(points) < 3:
        return points
    try:
        return np.asarray(points[ConvexHull(points - points[0]).vertices])
    except QhullError:  # They lie on one line.
        return points[[0, -1]]
