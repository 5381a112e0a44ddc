"""Maps and costmaps, and the partial updates that follow them. Bad ones raise ParameterError."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import Array, cover_grid

Cells = NDArray[np.int8]

MAX_CELLS = 100_000_000
#: What Nav2 publishes for a cell that holds an obstacle. Lower costs are its inflation.
LETHAL = 100
_KEPT_PATCHES = 16


def as_cells(data: Cells, width: int, height: int) -> Cells:
    """Flat cells as rows."""
    if len(data) != width * height:
        raise ParameterError(f"it has {len(data)} cells, not {width} x {height}")
    if len(data) > MAX_CELLS:
        raise ParameterError(f"{len(data)} cells are over the limit of {MAX_CELLS}; crop it")
    return data.reshape(height, width)


class Patch(NamedTuple):
    """New values for the cells from column `x` and row `y` on."""

    x: int
    y: int
    cells: Cells


class Grid(NamedTuple):
    """`origin` is the 4x4 pose of the first cell's outer corner. Its cells are never changed."""

    cells: Cells
    resolution: float
    origin: Array

    def patched(self, patch: Patch) -> "Grid":
        """The grid with the patch applied."""
        (height, width), (rows, columns) = patch.cells.shape, self.cells.shape
        if not (0 <= patch.x <= columns - width and 0 <= patch.y <= rows - height):
            raise ParameterError(
                f"its update of {width} x {height} cells at ({patch.x}, {patch.y}) does not fit "
                f"in {columns} x {rows}; send the whole grid again"
            )
        cells = self.cells.copy()
        cells[patch.y : patch.y + height, patch.x : patch.x + width] = patch.cells
        return self._replace(cells=cells)

    def cover(self, threshold: int, unknown_free: bool, transform: Array) -> Array:
        """Cells at or above `threshold`, and unknown ones, which include those beyond the edge."""
        if not self.cells.size:
            return np.empty((0, 4))
        if not 0 < self.resolution < math.inf:
            raise ParameterError(f"its resolution is {self.resolution}, not a positive number")
        pose = transform @ self.origin
        if abs(pose[2, 2]) < 0.999:
            raise ParameterError("it does not lie in the plane of the planning frame")
        # Read without a sign, an unknown cell is above every threshold.
        cells = self.cells if unknown_free else self.cells.view(np.uint8)
        occupied, first_row = np.pad(cells >= threshold, 1, constant_values=not unknown_free), -1
        if pose[2, 2] < 0:  # Seen from below, as from a frame with z down.
            occupied, first_row = occupied[::-1], len(cells) + 1
        x, y = pose[:2] @ [-self.resolution, first_row * self.resolution, 0, 1]
        return cover_grid(occupied, self.resolution, (x, y, math.atan2(pose[1, 0], pose[0, 0])))


class UpdatedGrid:
    """The last whole grid with the patches that were sent after it, whichever arrived first."""

    def __init__(self) -> None:
        self.grid: Grid | None = None
        self._sent = 0
        self._patches: deque[tuple[int, Patch]] = deque(maxlen=_KEPT_PATCHES)

    def replace(self, grid: Grid | None, sent: int) -> None:
        """Start again from a whole grid, or from none. `sent` is on the patches' clock."""
        self.grid, self._sent = grid, sent
        later = [(when, patch) for when, patch in self._patches if when >= sent]
        self._patches.clear()
        for when, patch in later:
            self.update(patch, when)

    def update(self, patch: Patch, sent: int) -> bool:
        """Whether the grid has changed."""
        if sent < self._sent:
            return False
        self._patches.append((sent, patch))
        if self.grid is None:
            return False
        self.grid = self.grid.patched(patch)
        return True
