"""The free-flyer's closed loop, without ROS."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coco_ros.sim import lidar
from coco_ros.sim.collision import Judge
from coco_ros.sim.loop import Disturbances, Rig, RunLog
from coco_ros.sim.stage import Stage
from coco_ros.systems.freeflyer.sensing.memory import Limits, Memory
from coco_ros.systems.freeflyer.sensing.sweeps import read_scan
from coco_ros.systems.freeflyer.tasks.mission import PATIENCE

if TYPE_CHECKING:
    from coco_ros.sim.plant import Plant
    from coco_ros.systems.freeflyer.controller import Controller
    from coco_ros.systems.freeflyer.scene import Scene
    from coco_ros.systems.freeflyer.shapes import Shape

CONTROL_PERIOD = 0.02
SENSOR_PERIOD = 0.1
#: The goal is reached within this distance (m), at under this speed (m/s).
GOAL_DISTANCE, REST_SPEED = 0.05, 0.02

#: Called with the time and the true state before each control step; returns boxes to add, or None.
Surprise = Callable[[float, NDArray[np.float64]], ArrayLike | None]


def fly(
    scene: Scene,
    controller: Controller,
    plant: Plant,
    disturbances: Disturbances | None = None,
    surprise: Surprise | None = None,
    duration: float | None = None,
) -> RunLog:
    """Fly from the scene's start, with a controller that already knows the scene.

    The outcome is "reached", "collision", "timeout" (after `duration` seconds, by default ample),
    or the phase in which the controller refused the goal. The plant's mass must include
    `disturbances.mass_error`, as it does from `Stage.for_scene`. With `disturbances.scan`, the
    controller's obstacles are replaced by what a laser scanner sees.
    """
    disturbances = disturbances or Disturbances()
    duration = duration or ample_time(scene)
    plant.reset(Stage.for_scene(scene).start)
    controller.reset()
    rig = Rig(plant, 2, disturbances)
    mass, judge = scene.robot.mass * (1 + disturbances.mass_error), Judge(scene)
    senses, appeared = _Senses(scene, judge, controller, disturbances), []
    phases: Counter[str] = Counter()
    # What a scanner sees may change while the robot waits.
    patience, unrefused, outcome = PATIENCE if disturbances.scan else 0.0, 0.0, None

    while not outcome:
        if surprise and (new := surprise(plant.time, plant.state)) is not None:
            appeared += [{"time": plant.time, "box": b} for b in np.reshape(new, (-1, 4)).tolist()]
            judge.add_boxes(new)
        measured = rig.measure()
        senses.tell(plant, measured)
        command = controller.step(measured, plant.time)
        unrefused = unrefused if command.phase.goal_refused else plant.time
        phases[command.phase.value] += 1
        for before, force, seconds in rig.command(command.force, CONTROL_PERIOD):
            judge.watch(plant.time - seconds, before, force / mass, seconds)
            state = plant.state
            at_rest = math.hypot(*state[2:]) < REST_SPEED
            if judge.clearance < 0:
                outcome = "collision"
            elif at_rest and math.dist(state[:2], scene.goal) < GOAL_DISTANCE:
                outcome = "reached"
            elif at_rest and command.phase.goal_refused and plant.time >= unrefused + patience:
                outcome = command.phase.value
            elif plant.time >= duration:
                outcome = "timeout"
            if outcome:
                break
    return rig.finish(
        outcome,
        reason="" if outcome == "reached" else command.reason,
        clearance=judge.clearance if math.isfinite(judge.clearance) else None,
        phases=dict(phases),
        appeared=appeared,
        **({"known_time": scene.known_time} if scene.known_time else {}),
    )


class _Senses:
    """Tells a controller of the obstacles: as they are, or as a scanner or a tracker sees them."""

    def __init__(
        self, scene: Scene, truth: Judge, controller: Controller, disturbances: Disturbances
    ) -> None:
        self._shapes, self._truth, self._controller = scene.shapes, truth, controller
        self._disturbances, self._told, self._due = disturbances, truth.boxes, 0.0
        self._memory, self._limits = (
            Memory() if disturbances.scan else None,
            Limits(scene.robot.radius),
        )
        self._random = np.random.default_rng([disturbances.seed, 1])
        angles = self._random.uniform(0, math.tau, len(scene.shapes))
        self._errors = disturbances.velocity_error * np.array([np.cos(angles), np.sin(angles)]).T
        if scene.shapes:
            controller.set_shapes(() if disturbances.scan else scene.shapes)

    def tell(self, plant: Plant, measured: NDArray[np.float64]) -> None:
        truth, time = self._truth, plant.time
        if self._memory is None and self._told is not truth.boxes:
            self._controller.set_obstacles(truth.boxes)
            self._told = truth.boxes
        if time < self._due:
            return
        self._due = time + SENSOR_PERIOD - CONTROL_PERIOD / 2
        if self._memory is not None:
            # The scan is from the true position, and is remembered at the measured one.
            ranges = lidar.scan(plant.state[:2], truth.boxes, 0.0, truth.outlines, time)
            angles, pose = (lidar.ANGLE_MIN, lidar.ANGLE_MAX, lidar.ANGLE_INCREMENT), np.eye(4)
            pose[:2, 3] = measured[:2]
            sweep = read_scan(ranges, *angles, lidar.RANGE_MIN, lidar.RANGE_MAX)
            self._memory.observe(sweep, pose, pose[:3, 3], self._limits)
            self._controller.set_obstacles(self._memory.boxes)
        elif self._disturbances.velocity_error:
            self._controller.set_shapes(self._tracked(i, time) for i in range(len(self._shapes)))

    def _tracked(self, index: int, time: float) -> Shape:
        """Where it is now, as noisy as the robot's own position, and with a wrong velocity."""
        shape, outline = self._shapes[index], self._truth.outlines[index]
        if not shape.moves:
            return shape
        velocity = outline.velocity_at(time)
        velocity += math.hypot(*velocity) * self._errors[index]
        shift = outline.shift(time) + self._random.normal(0, self._disturbances.position_noise, 2)
        points, no_path = shape.points + shift, shape.path[:0]
        return replace(shape, points=points, velocity=velocity, path=no_path, time=time)


def ample_time(scene: Scene) -> float:
    """Seconds after which a run has surely failed: several times what a long detour takes."""
    robot = scene.robot
    length = math.dist(scene.start, scene.goal)
    if scene.workspace is not None:
        length = max(length, *np.diff(scene.workspace)[::2])
    length = max(length, scene.route_length or 0)
    flying = max(6 * length / robot.speed_limit, 3 * (scene.known_time or 0))
    return 30 + flying + 20 * robot.speed_limit * robot.mass / robot.thrust


class BoxesAhead:
    """A `Surprise` that drops `count` boxes in the moving flyer's way, just past where it can stop.

    A box never covers the goal, but it may close the only route there.
    """

    _INTERVAL = 4.0  # s
    _SIDE = 0.2  # m
    _REACTION = 0.1  # s, beside the command delay

    def __init__(self, scene: Scene, count: int, disturbances: Disturbances) -> None:
        self._scene, self._left, self._disturbances = scene, count, disturbances
        self._next = self._INTERVAL

    def __call__(self, time: float, state: NDArray[np.float64]) -> NDArray[np.float64] | None:
        robot, speed = self._scene.robot, math.hypot(*state[2:])
        if self._left <= 0 or time < self._next or speed < robot.speed_limit / 2:
            return None
        braking = robot.thrust / (robot.mass * max(1, 1 + self._disturbances.mass_error))
        stopping = speed**2 / (2 * braking) + speed * (self._REACTION + self._disturbances.delay)
        # The circle around the box keeps the robot's radius and margin from the stopping point.
        keep_out = robot.radius + robot.margin + self._SIDE / math.sqrt(2)
        centre = state[:2] + state[2:] / speed * (stopping + keep_out)
        if math.dist(centre, self._scene.goal) < math.sqrt(2) * keep_out + GOAL_DISTANCE:
            return None
        self._left, self._next = self._left - 1, time + self._INTERVAL
        return np.repeat(centre, 2) + self._SIDE / 2 * np.array([-1, 1, -1, 1])
