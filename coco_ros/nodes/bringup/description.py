"""Each system's bring-up as data. The launch files and `coco demo` both start what it lists."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from coco_ros.nodes.bringup import SIMULATORS
from coco_ros.runtime.errors import ParameterError
from coco_ros.sim.stage import Stage, read_stage
from coco_ros.systems.freeflyer.robot import Robot

PLANNERS = {
    "freeflyer": "freeflyer_planner",
    "cartpole": "cartpole_controller",
    "grasp": "grasp_planner",
    "model": "model_planner",
}


class NodeSpec(NamedTuple):
    """One of this package's executables, and the parameters that override its defaults."""

    executable: str
    parameters: dict[str, Any]


class BringUp(NamedTuple):
    """The planner, and the simulated robot with its stage unless there is no simulator."""

    planner: NodeSpec
    robot: NodeSpec | None = None
    stage: Stage | None = None


def describe(
    system: str,
    sim: str = "none",
    model: str = "",
    scene: str = "",
    run: int = 1,
    start: Sequence[float] = (),
    goal: Sequence[float] = (),
    gui: bool = False,
) -> BringUp:
    """What to start. An empty `model` or `scene` is the default one. Raises a CocoError."""
    planner = NodeSpec(PLANNERS[system], {"model": _located(model)} if model else {})
    if sim not in SIMULATORS:
        raise ParameterError(f"unknown simulator {sim!r}; choose from {', '.join(SIMULATORS)}")
    if sim == "none":
        if scene or start or goal:
            raise ParameterError("a scene, start or goal needs a simulator to publish it")
        return BringUp(planner)

    scene = _located(scene)
    stage = read_stage(system, scene, run, start, goal, model=_located(model))
    planner.parameters["use_sim_time"] = True
    if stage.scene is not None:
        # A limit that the scene leaves alone stays as the parameter file has it.
        usual = asdict(Robot())
        limits = asdict(stage.scene.robot).items()
        planner.parameters.update({name: value for name, value in limits if value != usual[name]})
        if stage.scene.workspace is not None:
            planner.parameters["workspace"] = stage.scene.workspace.tolist()

    placing = {"scene": scene, "start": [*map(float, start)], "goal": [*map(float, goal)]}
    robot = {"system": system, "run": run, **{k: v for k, v in placing.items() if v}}
    if stage.scene is None and model:
        robot["model"] = _located(model)
    if sim == "gazebo":
        return BringUp(planner, NodeSpec("gazebo_adapter", robot), stage)
    return BringUp(planner, NodeSpec("simulator", {**robot, "sim": sim, "gui": gui}), stage)


def _located(name: str) -> str:
    """A file's absolute path; a shipped name stays as it is."""
    path = Path(name).expanduser()
    return str(path.absolute()) if path.is_file() else name
