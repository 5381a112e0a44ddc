"""Cluttered scenes for training and benchmarks. The goal is free, but may be walled off."""

import math

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array, cover_box, cover_cylinder
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.world.geometry import first_near, path_is_clear, with_walls


def random_scene(rng: np.random.Generator) -> Scene:
    """Boxes, thin walls and sometimes round or turned shapes, between a start and a goal."""
    while True:
        size = rng.uniform(3, 9) * np.array([1, 0.75])
        count = math.ceil(rng.uniform(0.4, 1.1) * size.prod())
        boxes = random_boxes(rng, count, size)
        if rng.random() < 0.2:
            boxes = np.vstack([boxes[::2], *(_shape(rng, size) for _ in range(count // 3))])
        workspace = np.array([0, size[0], 0, size[1]])
        thrust = Robot.thrust * (2 ** rng.uniform(-3, 1) if rng.random() < 0.3 else 1)
        robot = Robot(thrust=thrust, radius=rng.uniform(0.04, 0.2))
        solids, room = with_walls(boxes, workspace), robot.keep_out + 0.02
        for ends in rng.uniform(0, size, (20, 2, 2)):
            free = first_near(solids, ends[0], room) < 0 and first_near(solids, ends[1], room) < 0
            if free and not path_is_clear(solids, robot.radius, ends):
                return Scene(ends[0], ends[1], boxes, workspace, robot)


def random_boxes(rng: np.random.Generator, count: int, size: Array) -> Array:
    """Boxes centred between the origin and `size`; a quarter of them are thin walls."""
    sides = rng.uniform(0.15, 0.8, (count, 2))
    walls = rng.permuted(rng.uniform((0.01, 0.6), (0.1, 2.0), (count, 2)), axis=1)
    half = np.where(rng.random((count, 1)) < 0.25, walls, sides) / 2
    centres = rng.uniform(0, size, (count, 2))
    return np.stack([centres - half, centres + half], axis=2).reshape(-1, 4)


def _shape(rng: np.random.Generator, size: Array) -> Array:
    centre = rng.uniform(0, size)
    if rng.random() < 0.5:
        return cover_cylinder(centre, rng.uniform(0.05, 0.4))
    return cover_box(centre, rng.uniform((0.3, 0.02), (1.5, 0.5)), rng.uniform(0, math.pi))
