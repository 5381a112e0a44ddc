"""Read a Nav2 map. A cell is free where Nav2's map server would publish 0, and nowhere else."""

import math
import re
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator

from coco_ros.runtime.errors import CocoWarning, FileError
from coco_ros.runtime.storage.fields import checked
from coco_ros.systems.freeflyer.obstacles import (
    MAX_COORDINATE,
    MAX_OBSTACLES,
    Array,
    as_boxes,
    as_workspace,
    cover_grid,
)
from coco_ros.systems.freeflyer.world.map_image import MAX_IMAGE_CELLS, read_greys
from coco_ros.systems.freeflyer.world.record import Record, our_part

#: In the upright rectangle round a turned map.
MAX_TURNED_CELLS = 3 * MAX_IMAGE_CELLS
#: The grey in which map savers draw unknown space.
_UNKNOWN = 205


class _Map(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    image: str = Field(min_length=1)
    resolution: float = Field(gt=0, le=MAX_COORDINATE)
    origin: tuple[float, float, float]
    negate: bool = False
    free_thresh: float = Field(ge=0, le=1)
    occupied_thresh: float = Field(ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    @field_validator("mode", mode="before")
    @classmethod
    def _any_case(cls, mode: Any) -> Any:
        return mode.lower() if isinstance(mode, str) else mode

    @field_validator("negate", mode="before")
    @classmethod
    def _any_integer(cls, negate: Any) -> Any:
        return negate != 0 if isinstance(negate, int) else negate

    @field_validator("origin", mode="before")
    @classmethod
    def _unset_yaw(cls, origin: Any) -> Any:
        """Map savers write a yaw of nan when the map's orientation was never set."""
        is_pose = isinstance(origin, list) and len(origin) == 3
        if is_pose and re.fullmatch(r"[-+]?nan", str(origin[2]).lower()):
            return [*origin[:2], 0.0]
        return origin


def nav2_record(document: dict[str, Any], file: Path) -> Record:
    """The map, with whatever the file adds in our keys. Raises a CocoError.

    All but the free cells are obstacles, as is everything off the image.
    """
    settings, ours = checked(_Map, document), our_part(document, _Map)
    greys, opaque = read_greys(file.parent / settings.image)
    free = _free_greys(settings)[greys]
    if settings.mode != "raw":
        free &= opaque
    boxes = _cover(free, settings)
    low, high = boxes.min(axis=0), boxes.max(axis=0)
    workspace = np.array([low[0], high[1], low[2], high[3]])
    if ours.workspace is not None:
        workspace = as_workspace(ours.workspace).clip(
            workspace[[0, 0, 2, 2]], workspace[[1, 1, 3, 3]]
        )
    if not settings.negate and (unknown := np.count_nonzero(free & (greys == _UNKNOWN))):
        warnings.warn(
            f"{file}: free_thresh {settings.free_thresh:g} makes {unknown:,} cells of grey "
            f"{_UNKNOWN} free, which is the grey of unknown space; set it to 0.196 or less to keep "
            "the robot out of them",
            CocoWarning,
            stacklevel=4,
        )
    obstacles = np.vstack([boxes, as_boxes(ours.obstacles)])
    return ours.model_copy(update={"obstacles": obstacles, "workspace": workspace})


def _free_greys(settings: _Map) -> NDArray[np.bool_]:
    """Which of the 256 greys are free. As in Nav2, single precision decides a close call."""
    if settings.mode == "raw":
        return np.arange(256) == 0
    shade = np.arange(256, dtype=np.float32) / np.float32(255)
    occupancy = shade if settings.negate else np.float32(1) - shade
    low, high = np.float32(settings.free_thresh), np.float32(settings.occupied_thresh)
    free = occupancy <= low
    if settings.mode == "scale" and low < high:
        # Between the thresholds a cell gets a whole percentage, which may round to 0.
        between = ~free & (occupancy < high)
        span = np.float32(settings.occupied_thresh - settings.free_thresh)
        free[between] = (occupancy[between] - low) / span * np.float32(100) < 0.5
    return free


def _cover(free: NDArray[np.bool_], settings: _Map) -> Array:
    (x, y, yaw), cell = settings.origin, settings.resolution
    cos, sin = math.cos(yaw), math.sin(yaw)
    # A ring of blocked cells closes a turned map, whose bounding box is wider than its image.
    blocked = np.pad(~free[::-1], 1, constant_values=True)
    rows, columns = blocked.shape
    if blocked.size + (rows**2 + columns**2) * abs(sin * cos) > MAX_TURNED_CELLS:
        raise FileError("origin: with this yaw the map spans too many cells; use a coarser map")
    # Each such corner starts a box, and counting them is much quicker than making the boxes.
    if np.count_nonzero(blocked[1:, 1:] & ~blocked[:-1, 1:] & ~blocked[1:, :-1]) > MAX_OBSTACLES:
        raise FileError(f"the map's boxes are over the limit of {MAX_OBSTACLES}; use a coarser map")
    return cover_grid(blocked, cell, (x - cell * (cos - sin), y - cell * (sin + cos), yaw))
