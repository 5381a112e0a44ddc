"""Random scenes, and the problems that the controller meets while it flies them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.obstacles import Array, cover_box
from coco_ros.systems.freeflyer.world.random_scenes import random_scene, random_traffic

if TYPE_CHECKING:
    from coco_ros.runtime.program import Program

#: Seconds. Long enough that no solve is cut short, so that a seed always gives the same case.
_NO_DEADLINE = 60.0
_MOST_HOPS = 40
#: The chance, at each hop, that a box appears ahead.
_SURPRISE_CHANCE = 0.04
_TRAFFIC_CHANCE = 0.7


class FlightSampler:
    """Draws the `freeflyer` model's parameters from short flights planned by search alone."""

    def __init__(self, compile_program: Callable[[], Program]) -> None:
        self._compile_program = compile_program

    @cached_property
    def _policy(self) -> Policy:
        return Policy(Model(self._compile_program()))

    def __call__(self, rng: np.random.Generator) -> dict[str, Array]:
        return sample_flight(rng, self._policy)


def sample_flight(rng: np.random.Generator, policy: Policy) -> dict[str, Array]:
    """A problem from a noisy flight through a random scene, nearly always one that branches.

    The classifier is asked only when the plan that ignores the obstacles hits one, so other
    problems would teach it nothing.
    """
    while True:
        for problem, branches in _hops(rng, policy):
            if rng.random() < (0.7 if branches else 0.005):
                return problem


def _hops(rng: np.random.Generator, policy: Policy) -> Iterator[tuple[dict[str, Array], bool]]:
    """Jump along plan after plan; yields each solved problem, and whether it needed a choice."""
    scene = random_traffic(rng) if rng.random() < _TRAFFIC_CHANCE else random_scene(rng)
    robot, boxes = scene.robot, scene.boxes
    controller = Controller.for_scene(scene, model=policy, deadline=_NO_DEADLINE)
    controller.set_shapes(scene.shapes)  # So that they outlast a new box.
    state, time = np.append(scene.start, (0.0, 0.0)), 0.0
    noise = rng.uniform(0, 0.008) * np.array([1, 1, robot.speed_limit, robot.speed_limit])
    for _ in range(_MOST_HOPS):
        while (command := controller.step(state, time)).phase is Phase.ROUTING:
            pass
        result, plan = command.result, command.plan
        if command.phase is not Phase.FLYING or result is None or plan is None:
            return
        if result.solved:
            problem = {name: value.copy() for name, value in controller.planner.parameters.items()}
            yield problem, result.source != "relaxation"
        hop = rng.uniform(0.2, 1.4) * robot.time_unit
        state, time = plan.sample(hop)[0] + rng.normal(0, noise), time + hop
        if rng.random() < _SURPRISE_CHANCE:
            ahead = state[:2] + state[2:] * robot.time_unit * rng.uniform(1.5, 3)
            boxes = np.vstack([boxes, cover_box(ahead, rng.uniform(0.02, 0.4, 2))])
            controller.set_obstacles(boxes)
