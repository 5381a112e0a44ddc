"""All that a controller has been told to keep clear of, in the form that it plans with."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import MAX_OBSTACLES, Array, as_boxes, as_workspace
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS, solids_of, squared
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC, Traffic


class ObstacleSet:
    """`solids` is a new array whenever the still obstacles change, and only then.

    With `square`, they are all boxes, as a square robot of that half side meets them. A setter
    that raises ParameterError changes nothing.
    """

    def __init__(self, square: float | None) -> None:
        self.workspace: Array | None = None
        self._square, self._boxes, self._outlines = square, np.empty((0, 4)), NO_SOLIDS
        self._solids: Array | None = None
        self._traffic, self._is_dated = NO_TRAFFIC, True

    @property
    def solids(self) -> Array:
        """The boxes, the still shapes, and last the workspace's four walls."""
        if self._solids is None:
            solids = solids_of(self._boxes, self.workspace, self._outlines)
            self._solids = solids if self._square is None else squared(solids, self._square)
        return self._solids

    @property
    def has_traffic(self) -> bool:
        """Whether any shape moves."""
        return self._traffic is not NO_TRAFFIC

    def traffic(self, now: float) -> Traffic:
        """The moving shapes. Those without a time are taken to be seen at the first `now`."""
        if not self._is_dated:
            self._traffic, self._is_dated = self._traffic.dated(now), True
        return self._traffic

    def rewind(self) -> None:
        """Shapes without a time start again."""
        self._is_dated = self._traffic is NO_TRAFFIC

    def set_boxes(self, rows: ArrayLike) -> None:
        """Replace the upright boxes."""
        if not np.array_equal(boxes := as_boxes(rows), self._boxes):
            self._boxes, self._solids = boxes, None

    def set_workspace(self, box: ArrayLike | None) -> None:
        """Replace the box to stay in."""
        workspace = None if box is None else as_workspace(box)
        if not np.array_equal(workspace, self.workspace):  # type: ignore[arg-type]
            self.workspace, self._solids = workspace, None

    def set_shapes(self, shapes: Iterable[Shape]) -> None:
        """Replace the shapes."""
        given = list(shapes) if isinstance(shapes, Iterable) else [None]
        moving, parts = [], [NO_SOLIDS]
        if len(given) > MAX_OBSTACLES:
            raise ParameterError(f"shapes: {len(given)} are over the limit of {MAX_OBSTACLES}")
        for shape in given:
            if not isinstance(shape, Shape):
                raise ParameterError("shapes must be a list of Shape; boxes go to set_obstacles")
            if shape.moves:
                moving.append(shape)
            else:
                parts.append(shape.solids if self._square is None else solids_of(shape.cover()))
        self._traffic, self._is_dated = (
            (Traffic.of(moving), False) if moving else (NO_TRAFFIC, True)
        )
        if not np.array_equal(outlines := np.concatenate(parts), self._outlines):
            self._outlines, self._solids = outlines, None
