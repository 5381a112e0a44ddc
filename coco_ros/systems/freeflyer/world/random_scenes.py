"""Cluttered scenes for training and benchmarks. The goal is free, but may be walled off."""

import math

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.geometry import first_near, path_is_clear
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS, solids_of


def random_scene(rng: np.random.Generator) -> Scene:
    """Boxes, thin walls and sometimes round or turned shapes, between a start and a goal."""
    while True:
        size = rng.uniform(3, 9) * np.array([1, 0.75])
        count = math.ceil(rng.uniform(0.4, 1.1) * size.prod())
        boxes, shapes = random_boxes(rng, count, size), []
        if rng.random() < 0.2:
            boxes, shapes = boxes[::2], [_shape(rng, size) for _ in range(count // 3)]
        workspace = np.array([0, size[0], 0, size[1]])
        thrust = Robot.thrust * (2 ** rng.uniform(-3, 1) if rng.random() < 0.3 else 1)
        robot = Robot(thrust=thrust, radius=rng.uniform(0.04, 0.2))
        outlines = np.vstack([NO_SOLIDS, *(shape.solids for shape in shapes)])
        solids, room = solids_of(boxes, workspace, outlines), robot.keep_out + 0.02
        for ends in rng.uniform(0, size, (20, 2, 2)):
            free = first_near(solids, ends[0], room) < 0 and first_near(solids, ends[1], room) < 0
            if free and not path_is_clear(solids, robot.radius, ends):
                return Scene(ends[0], ends[1], boxes, workspace, robot, shapes=tuple(shapes))


def random_traffic(rng: np.random.Generator, count: int | None = None) -> Scene:
    """A room with 3 boxes, and `count` discs, or 6 to 12, that are aimed at the robot's way."""
    room = np.array([0.0, 6.0, 0.0, 4.0])
    ends = rng.permutation(rng.uniform([(0.4, 0.5), (5.3, 0.5)], [(0.7, 3.5), (5.6, 3.5)]))
    centres, half = rng.uniform((1.4, 0.3), (4.6, 3.7), (3, 2)), rng.uniform(0.1, 0.35, (3, 2))
    boxes = np.stack([centres - half, centres + half], axis=2).reshape(-1, 4)
    count, discs = count or int(rng.integers(6, 13)), list[Shape]()
    while len(discs) < count:
        share, heading, speed, radius = rng.uniform(
            (0.15, 0, 0.05, 0.1), (0.95, math.tau, 0.3, 0.25)
        )
        velocity = speed * np.array([math.cos(heading), math.sin(heading)])
        meeting = ends[0] + share * (ends[1] - ends[0]) + rng.normal(0, 0.4, 2)
        centre = (
            meeting - velocity * share * math.dist(*ends) * rng.uniform(1, 1.3) / Robot.speed_limit
        )
        # The robot needs a few seconds to get out of anything's way.
        if np.hypot(*(centre + np.arange(4)[:, None] * velocity - ends[0]).T).min() > radius + 0.35:
            discs.append(Shape.cylinder(centre, radius, velocity=velocity))
    return Scene(ends[0], ends[1], boxes, room, shapes=tuple(discs))


def random_boxes(rng: np.random.Generator, count: int, size: Array) -> Array:
    """Boxes centred between the origin and `size`; a quarter of them are thin walls."""
    sides = rng.uniform(0.15, 0.8, (count, 2))
    walls = rng.permuted(rng.uniform((0.01, 0.6), (0.1, 2.0), (count, 2)), axis=1)
    half = np.where(rng.random((count, 1)) < 0.25, walls, sides) / 2
    centres = rng.uniform(0, size, (count, 2))
    return np.stack([centres - half, centres + half], axis=2).reshape(-1, 4)


def _shape(rng: np.random.Generator, size: Array) -> Shape:
    centre = rng.uniform(0, size)
    if rng.random() < 0.5:
        return Shape.cylinder(centre, rng.uniform(0.05, 0.4))
    return Shape.box(centre, rng.uniform((0.3, 0.02), (1.5, 0.5)), rng.uniform(0, math.pi))
