"""Other projects' map formats, turned into the fields of our own."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from coco_ros.runtime.errors import FileError, UnavailableError
from coco_ros.runtime.files import read_bytes
from coco_ros.systems.freeflyer.obstacles import Array, cover_box, cover_cylinder, cover_grid

MAX_IMAGE_BYTES = 128 << 20
MAX_IMAGE_CELLS = 25_000_000


class Shape(BaseModel):
    """A box with `size` (x, y) and a `yaw`, or a cylinder or sphere with `size` (radius,)."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    type: Literal["box", "cylinder", "sphere"]
    center: tuple[float, float]
    size: list[float] = Field(min_length=1, max_length=2)
    yaw: float = 0.0

    def cover(self) -> Array:
        """Axis-aligned boxes that contain the shape."""
        if self.type == "box":
            return cover_box(self.center, self.size, self.yaw)
        return cover_cylinder(self.center, self.size[0])


class _Environment(BaseModel):
    min: tuple[float, float]
    max: tuple[float, float]
    obstacles: list[Shape] | None


class _DynobenchRobot(BaseModel):
    type: str = ""
    start: list[float] = Field(min_length=2)
    goal: list[float] = Field(min_length=2)


class _Dynobench(BaseModel):
    environment: _Environment
    robots: list[_DynobenchRobot] = Field(min_length=1, max_length=1)


class _Nav2Map(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    image: str
    resolution: float = Field(gt=0)
    origin: tuple[float, float, float]
    negate: bool = False
    free_thresh: float = Field(ge=0, le=1)
    occupied_thresh: float = Field(ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def dynobench_fields(document: dict[str, Any]) -> dict[str, Any]:
    """A planar dynobench problem for one robot. Raises pydantic's ValidationError."""
    problem = _Dynobench.model_validate(document)
    world, robot = problem.environment, problem.robots[0]
    # Only a double integrator's state goes on with a velocity; the others' hold angles.
    moving = robot.type.lower().startswith("integrator2_2d") and len(robot.start) == 4
    return {
        "workspace": (world.min[0], world.max[0], world.min[1], world.max[1]),
        "shapes": world.obstacles or [],
        "start": robot.start[:2],
        "start_velocity": robot.start[2:] if moving else (0, 0),
        "goal": robot.goal[:2],
    }


def nav2_fields(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A Nav2 map, where all but the free cells are obstacles, as is everything off the image.

    Raises FileError for an unreadable image, and pydantic's ValidationError for a bad field.
    """
    settings = _Nav2Map.model_validate(document)
    shade, opaque = _read_image(folder / settings.image)
    if settings.mode == "raw":
        occupancy = shade * 255 / 100
    else:
        occupancy = shade if settings.negate else 1 - shade
    free = (opaque > 0) & (occupancy < min(settings.free_thresh, settings.occupied_thresh))
    # A ring of blocked cells closes a turned map, whose bounding box is wider than its image.
    blocked = np.pad(~free[::-1], 1, constant_values=True)
    (x, y, yaw), cell = settings.origin, settings.resolution
    cos, sin = math.cos(yaw), math.sin(yaw)
    boxes = cover_grid(blocked, cell, (x - cell * (cos - sin), y - cell * (sin + cos), yaw))
    low, high = boxes.min(axis=0), boxes.max(axis=0)
    return {"obstacles": boxes, "workspace": (low[0], high[1], low[2], high[3])}


def _read_image(path: Path) -> tuple[Array, Array]:
    """Each pixel's brightness from 0 to 1, and whether it is opaque, with the top row first."""
    try:
        from PIL import Image
    except ImportError:
        raise UnavailableError("reading a map needs Pillow: pip install '.[simulation]'") from None
    content = io.BytesIO(read_bytes(path, MAX_IMAGE_BYTES))
    try:
        with Image.open(content, formats=["PPM", "PNG", "BMP"]) as image:
            if image.width * image.height > MAX_IMAGE_CELLS:
                raise FileError(f"{path} has over {MAX_IMAGE_CELLS} cells; use a coarser map")
            if image.mode.startswith("I"):
                return np.asarray(image) / 65535, np.ones(1)
            pixels = np.asarray(image.convert("RGBA"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise FileError(f"{path} is not a whole PGM, PNG or BMP image; save it again") from None
    return pixels[..., :3].mean(axis=2) / 255, pixels[..., 3] == 255
