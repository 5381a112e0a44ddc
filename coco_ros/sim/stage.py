"""A robot at its start, in its surroundings, and the choice of simulator to put it in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.sim.outlines import Outline
from coco_ros.sim.plant import CartPole, Flyer, Plant, Robot
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant, plant_of
from coco_ros.systems.freeflyer.scene import Scene, read_scenes

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import NDArray

OBSTACLE_HEIGHT = 0.3  # m; a scene's boxes have none of their own
_T = TypeVar("_T")


@dataclass(frozen=True)
class Stage:
    """What a simulator needs: the true robot, its first state and, for the flyer, its scene."""

    robot: Robot
    start: NDArray[np.float64]
    scene: Scene | None = None

    @cached_property
    def movers(self) -> list[Outline]:
        """The scene's shapes that move."""
        outlines = map(Outline, self.scene.shapes if self.scene else ())
        return [outline for outline in outlines if outline.top_speed]

    @classmethod
    def for_scene(cls, scene: Scene, mass_error: float = 0.0) -> Stage:
        """The flyer, (1 + `mass_error`) times as heavy as the scene says."""
        start = np.concatenate([scene.start, scene.start_velocity])
        return cls(Flyer(scene.robot.mass * (1 + mass_error)), start, scene)

    @classmethod
    def for_cart_pole(
        cls, start: Sequence[float], mass_error: float = 0.0, plant: CartpolePlant = SHIPPED
    ) -> Stage:
        """The cart-pole, with both masses (1 + `mass_error`) times the plant's."""
        cart, pole = (mass * (1 + mass_error) for mass in (plant.cart_mass, plant.pole_mass))
        return cls(CartPole(plant._replace(cart_mass=cart, pole_mass=pole)), np.array(start))


def read_stage(
    system: str,
    scene: str = "",
    run: int = 1,
    start: Sequence[float] | None = None,
    goal: Sequence[float] | None = None,
    mass: float | None = None,
    model: str = "",
) -> Stage:
    """Run number `run`, from 1, of the file `scene`; with no file, the demo's.

    `start`, `goal` and `mass` (kg) replace the flyer scene's own. The cart-pole's plant and its
    demo are those of `model`, a shipped name or a file; the flyer ignores it. Raises a CocoError.
    """
    if system == CartPole.name:
        return _cart_pole_stage(model or CartPole.name, scene, run)
    if system != Flyer.name:
        raise ParameterError(f"cannot simulate {system!r}; choose freeflyer or cartpole")
    chosen = pick_run(read_scenes(scene or "demo", start or None, goal or None), run)
    if mass:
        chosen = replace(chosen, robot=replace(chosen.robot, mass=mass))
    return Stage.for_scene(chosen)


def _cart_pole_stage(model: str, scene: str, run: int) -> Stage:
    from coco_ros.runtime.policy import find_model
    from coco_ros.runtime.storage.model_file import read_model
    from coco_ros.systems.cartpole.runs import demo_start, read_runs

    program = read_model(find_model(model)).program
    plant = plant_of(program)
    starts = [each.start for each in read_runs(scene, plant)] if scene else [demo_start(program)]
    return Stage.for_cart_pole(pick_run(starts, run), plant=plant)


def pick_run(runs: Sequence[_T], number: int) -> _T:
    """One of a file's runs, counted from 1. Raises ParameterError."""
    if not 1 <= number <= len(runs):
        raise ParameterError(f"there is no run {number}; choose one from 1 to {len(runs)}")
    return runs[number - 1]


def open_plant(simulator: str, stage: Stage, gui: bool = False) -> Plant:
    """The stage in "mujoco" or "gazebo" (Gazebo 11); close it afterwards. Raises a CocoError."""
    if simulator == "mujoco":
        from coco_ros.sim.mujoco_plant import MujocoPlant

        radius = stage.scene.robot.radius if stage.scene else 0.0
        return MujocoPlant(stage.robot, stage.start, stage.movers, radius)
    if simulator == "gazebo":
        from coco_ros.sim.gazebo.classic import GazeboPlant
        from coco_ros.sim.gazebo.world import World

        return GazeboPlant(World(stage.robot, stage.scene), stage.start, gui)
    raise ParameterError(f"unknown simulator {simulator!r}; choose mujoco or gazebo")
