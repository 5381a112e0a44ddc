"""All that a controller has been told to keep clear of, in the form that it plans with."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import MAX_OBSTACLES, Array, as_boxes, as_workspace
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.geometry import gather
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS, solids_of, squared
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC, Traffic

_NO_BOXES = np.empty((0, 4))
#: With more boxes than this, a table of all takes too long to make for every change.
_MANY = 2000
#: Seconds for which routes then go by an older table. Plans never do.
_ROUTE_LAG = 0.2


class ObstacleSet:
    """Still obstacles come as tables of solids, each of which is a new array after a change.

    With `square`, they are all boxes, as a square robot of that half side meets them. A setter
    that raises ParameterError changes nothing.
    """

    def __init__(self, square: float | None) -> None:
        self.workspace: Array | None = None
        #: Counts the changes of the still obstacles.
        self.version = 0
        self._square, self._boxes, self._outlines = square, _NO_BOXES, NO_SOLIDS
        self._outlines_go = False
        self._others = NO_SOLIDS  # The outlines, and the workspace's walls.
        self._all = self._near = self._table(0.0, 0.0, math.inf)
        self._all_version, self._all_time = 0, -math.inf
        self._near_version, self._near_centre, self._near_reach = 0, (0.0, 0.0), math.inf
        self._traffic, self._is_dated = NO_TRAFFIC, True

    def everywhere(self, now: float) -> Array:
        """The boxes, the still shapes, and last the workspace's four walls."""
        may_lag = len(self._boxes) > _MANY and 0 < now - self._all_time < _ROUTE_LAG
        if self._all_version != self.version and not may_lag:
            self._all = self._table(0.0, 0.0, math.inf)
            self._all_version, self._all_time = self.version, now
        return self._all

    def around(self, place: Sequence[float], reach: float) -> Array:
        """At least those within `reach` metres of (x, y)."""
        if len(self._boxes) <= _MANY:
            return self.everywhere(-math.inf)
        is_inside = math.dist(place, self._near_centre) + reach <= self._near_reach
        if self._near_version != self.version or not is_inside:
            self._near_version, self._near_centre = self.version, (place[0], place[1])
            self._near_reach = 1.5 * reach
            self._near = self._table(place[0], place[1], self._near_reach)
        return self._near

    @property
    def has_traffic(self) -> bool:
        """Whether any shape moves."""
        return self._traffic is not NO_TRAFFIC

    def traffic(self, now: float) -> Traffic:
        """The moving shapes. Those without a time start at the first `now`."""
        if not self._is_dated:
            self._traffic, self._is_dated = self._traffic.dated(now), True
        return self._traffic

    def rewind(self) -> None:
        """Shapes without a time start again."""
        self._is_dated = self._traffic is NO_TRAFFIC

    def set_boxes(self, rows: ArrayLike) -> None:
        """Replace the upright boxes."""
        if not np.array_equal(boxes := as_boxes(rows), self._boxes):
            self._boxes, self.version = boxes, self.version + 1
        if self._outlines_go and len(self._outlines):
            self._outlines = NO_SOLIDS
            self._renew_others()

    def set_workspace(self, box: ArrayLike | None) -> None:
        """Replace the box to stay in."""
        workspace = None if box is None else as_workspace(box)
        if not np.array_equal(workspace, self.workspace):  # type: ignore[arg-type]
            self.workspace, self._all_time = workspace, -math.inf
            self._renew_others()

    def set_shapes(self, shapes: Iterable[Shape], until_next_boxes: bool = False) -> None:
        """Replace the shapes. The still ones may last only until the next `set_boxes`."""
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
        self._traffic = Traffic.of(moving) if moving else NO_TRAFFIC
        self._outlines_go = until_next_boxes
        self.rewind()
        if not np.array_equal(outlines := np.concatenate(parts), self._outlines):
            self._outlines = outlines
            self._renew_others()

    def _renew_others(self) -> None:
        self._others = solids_of(_NO_BOXES, self.workspace, self._outlines)
        self.version += 1

    def _table(self, x: float, y: float, reach: float) -> Array:
        solids = gather(self._boxes, self._others, x, y, reach)
        return solids if self._square is None else squared(solids, self._square)
