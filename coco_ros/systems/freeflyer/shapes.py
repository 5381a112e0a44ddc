"""Obstacles with their true outlines, still or moving."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import (
    Array,
    as_coordinates,
    box_corners,
    convex_hull,
    cover_cylinder,
    cover_polygon,
)
from coco_ros.systems.freeflyer.robot import as_amount
from coco_ros.systems.freeflyer.world.solids import polygon_solids

MAX_POINTS = 10_000
#: Unless it is given, uncertainty grows at this share of a shape's top speed.
SPEED_DOUBT = 0.1


@dataclass(frozen=True, eq=False)
class Shape:
    """The convex hull of (n, 2) `points`, thickened by `radius`. Raises ParameterError.

    It was seen there at `time` on the states' clock. Its centre, the mean of the points, then
    follows `path`, rows (seconds after `time`, x, y), and goes on at `velocity`. It may be
    `uncertainty` metres off, and `growth` more each second. With no `time`, it starts at the
    controller's next step and keeps to its schedule, so doubt grows only within each plan.
    """

    points: Array
    radius: float = 0.0
    velocity: Array = (0.0, 0.0)  # type: ignore[assignment]
    path: Array = ()  # type: ignore[assignment]
    uncertainty: float = 0.0
    growth: float | None = None
    time: float | None = None

    def __post_init__(self) -> None:
        checked = {
            "points": as_coordinates(self.points, "a shape's points", -1, 2),
            "velocity": as_coordinates(self.velocity, "a shape's velocity", 2),
            "path": as_coordinates(self.path, "a shape's path", -1, 3),
            "radius": as_amount(self.radius, "a shape's radius", zero=True),
            "uncertainty": as_amount(self.uncertainty, "a shape's uncertainty", zero=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not 1 <= len(self.points) <= MAX_POINTS or len(self.path) > MAX_POINTS:
            raise ParameterError(f"a shape takes 1 to {MAX_POINTS} points, and as many in its path")
        if len(self.path) and (self.path[0, 0] < 0 or (np.diff(self.path[:, 0]) <= 0).any()):
            raise ParameterError("a shape's path needs rows (seconds, x, y), in rising time from 0")
        if self.growth is not None:
            as_amount(self.growth, "a shape's growth", zero=True)
        if self.time is not None and not (
            isinstance(self.time, int | float) and math.isfinite(self.time)
        ):
            raise ParameterError(f"a shape's time is {self.time!r}; give finite seconds, or None")

    @classmethod
    def box(cls, center: ArrayLike, size: ArrayLike, yaw: float = 0.0, **motion: Any) -> Shape:
        """A rectangle with sides `size` (m), turned by `yaw` (rad) about its centre."""
        return cls(box_corners(center, size, yaw), **motion)

    @classmethod
    def cylinder(cls, center: ArrayLike, radius: float, **motion: Any) -> Shape:
        """A disc."""
        return cls(as_coordinates(center, "a cylinder's centre", 2)[None], radius, **motion)

    @cached_property
    def moves(self) -> bool:
        """Whether its place, or the doubt about it, changes with time."""
        return bool(len(self.path) or self.growth or any(self.velocity.tolist()))

    @cached_property
    def outline(self) -> Array:
        """The hull's corners, anticlockwise."""
        return convex_hull(self.points)

    @cached_property
    def solids(self) -> Array:
        """Where it may be at `time`, as the planner holds it."""
        return polygon_solids(self.outline, self.radius + self.uncertainty)

    @cached_property
    def moves_by(self) -> Array:
        """Rows (seconds, dx, dy) from 0 on: how far it has moved at each point of its path."""
        if not len(self.path):
            return np.zeros((1, 3))
        rows = self.path - (0, *self.points.mean(axis=0))
        return rows if rows[0, 0] == 0 else np.vstack([np.zeros(3), rows])

    @cached_property
    def top_speed(self) -> float:
        """In m/s."""
        rows = self.moves_by.tolist()
        legs = (math.dist(a[1:], b[1:]) / (b[0] - a[0]) for a, b in pairwise(rows))
        return max([math.hypot(*self.velocity), *legs])

    def shifts(self, seconds: ArrayLike) -> Array:
        """The (m, 2) ways that it has moved, these `seconds` after its `time`."""
        when, (times, *axes) = np.reshape(seconds, -1), self.moves_by.T
        along = np.column_stack([np.interp(when, times, axis) for axis in axes])
        return along + np.maximum(when - times[-1], 0)[:, None] * self.velocity

    def rim(self, sides: int = 48) -> Array:
        """A polygon to draw it by, where it is at `time`. A disc gets this many sides."""
        if not self.radius:
            return self.outline
        angles = np.arange(sides) * math.tau / sides
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        return np.asarray(self.outline[(ways @ self.outline.T).argmax(axis=1)] + self.radius * ways)

    def cover(self) -> Array:
        """Upright boxes that contain it, where it is at `time`."""
        reach = self.radius + self.uncertainty
        if len(self.outline) == 1:
            return cover_cylinder(self.outline[0], reach)
        return cover_polygon(self.outline) + reach * np.array([-1, 1, -1, 1])
