"""A file's runs, each ready to be simulated and drawn. The whole file is checked first."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

import coco_ros
from coco_ros.sim.cartpole import balance
from coco_ros.sim.freeflyer import BoxesAhead, fly
from coco_ros.sim.loop import Disturbances, RunLog
from coco_ros.sim.stage import Stage, open_plant, pick_run
from coco_ros.systems.cartpole.plant import CartpolePlant, plant_of
from coco_ros.systems.cartpole.runs import Run, read_runs
from coco_ros.systems.freeflyer.scene import Scene, read_scenes

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence
    from pathlib import Path

_T = TypeVar("_T")


class Options(BaseModel):
    """What applies to every run, of either robot."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    simulator: str = "mujoco"
    model: str | None = None
    run: int | None = None
    duration: float | None = Field(default=None, gt=0, le=3600)
    disturbances: Disturbances = Disturbances()


class Trial(NamedTuple):
    """One run; `number` is its place in the file, from 1."""

    number: int
    run: Callable[[], RunLog]
    draw: Callable[[RunLog, Path], None]


def flyer_trials(
    file: str,
    options: Options,
    limits: Mapping[str, float],
    start: Sequence[float] | None = None,
    goal: Sequence[float] | None = None,
    appearing_boxes: int = 0,
) -> list[Trial]:
    """The file's scenes, with `limits` replacing fields of each one's robot."""
    from coco_ros.systems.freeflyer.controller import Controller

    scenes = {
        number: replace(scene, robot=replace(scene.robot, **limits))
        for number, scene in _select(read_scenes(file, start, goal), options).items()
    }
    policy = coco_ros.load(options.model or "freeflyer")

    def run(number: int, scene: Scene) -> RunLog:
        faults = _faults(options, number)
        controller = Controller.for_scene(scene, model=policy)
        surprise = BoxesAhead(scene, appearing_boxes, faults)
        stage = Stage.for_scene(scene, faults.mass_error)
        with closing(open_plant(options.simulator, stage)) as plant:
            return fly(scene, controller, plant, faults, surprise, options.duration)

    return [
        Trial(number, partial(run, number, scene), partial(_draw_flight, scene))
        for number, scene in scenes.items()
    ]


def cart_pole_trials(
    file: str, options: Options, lqr: bool, resources: ExitStack, exact: bool = False
) -> list[Trial]:
    """The file's starts on the model's plant, for its controller or for saturated LQR.

    `exact` proves each plan, however long that takes. The trials share one simulator, which
    `resources` closes.
    """
    from coco_ros.runtime.policy import Policy, find_model
    from coco_ros.runtime.storage.model_file import read_model
    from coco_ros.systems.cartpole.controller import CartpoleController, LqrController

    model = read_model(find_model(options.model or "cartpole"))
    nominal = plant_of(model.program)
    starts = _select(read_runs(file, nominal), options)
    controller: CartpoleController | LqrController
    if lqr:
        controller = LqrController(nominal)
    elif exact:
        controller = CartpoleController(Policy(model), deadline=None, mode="exact")
    else:
        controller = CartpoleController(Policy(model))
    stage = Stage.for_cart_pole([0, 0, 0, 0], options.disturbances.mass_error, nominal)
    plant = resources.enter_context(closing(open_plant(options.simulator, stage)))

    def run(number: int, start: Run) -> RunLog:
        start = start.model_copy(update={"duration": options.duration or start.duration})
        return balance(start, controller, plant, _faults(options, number))

    draw = partial(_draw_balance, nominal)
    return [Trial(n, partial(run, n, start), draw) for n, start in starts.items()]


def _select(runs: Sequence[_T], options: Options) -> dict[int, _T]:
    if options.run is None:
        return dict(enumerate(runs, start=1))
    return {options.run: pick_run(runs, options.run)}


def _faults(options: Options, number: int) -> Disturbances:
    """Each run gets noise of its own, and the same noise when it is run alone."""
    return options.disturbances.model_copy(update={"seed": options.disturbances.seed + number})


def _draw_flight(scene: Scene, log: RunLog, path: Path) -> None:
    from coco_ros.systems.freeflyer.plot import save_animation, save_picture

    boxes = np.vstack([scene.obstacles, *(each["box"] for each in log.details["appeared"])])
    scene = replace(scene, obstacles=boxes)
    if path.suffix.lower() == ".gif":
        save_animation(path, scene, log.times, log.states)
    else:
        save_picture(path, scene, log.times, log.states, log.forces)


def _draw_balance(plant: CartpolePlant, log: RunLog, path: Path) -> None:
    from coco_ros.systems.cartpole.plot import plot_run

    plot_run(log.times, log.states, log.forces, path, plant=plant)
