"""The `plan_launch` program: a launch file's arguments in, the nodes to start out, both as JSON.

`ros2 launch` runs on the system's Python, which lacks what it takes to read a scene. This runs on
the nodes' Python instead.
"""

import json
import sys
from pathlib import Path
from typing import Any

from coco_ros.nodes.bringup.description import PLANNERS, describe
from coco_ros.nodes.model.parameter_file import named_model, restate
from coco_ros.runtime.errors import CocoError, ParameterError
from coco_ros.sim.gazebo.modern import prepare


def plan(system: str, given: dict[str, Any], folder: str) -> dict[str, Any]:
    """The nodes and their files, of which it writes some into `folder`.

    `given` holds the launch arguments as text, and under `flags` the names of those that are true.
    """
    sim, flags, params_file = given["sim"], given["flags"], Path(given["params_file"])
    model = given["model"]
    if system == "cartpole" and sim != "none" and not model:  # The simulator needs its plant.
        model = named_model(params_file, f"{given.get('namespace', '')}/{PLANNERS[system]}")
    bring_up = describe(system, sim, model, gui="gui" in flags, **_placing(given))
    if "use_sim_time" in flags:
        bring_up.planner.parameters["use_sim_time"] = True
    if system == "model":
        params_file = restate(params_file, Path(folder, "parameters.yaml"))
    answer: dict[str, Any] = {"planner": bring_up.planner, "robot": bring_up.robot}
    answer["params_file"] = str(params_file)
    if sim == "gazebo" and bring_up.stage is not None:
        answer["gazebo"] = [str(path) for path in prepare(bring_up.stage, folder)]
    return answer


def _placing(given: dict[str, Any]) -> dict[str, Any]:
    try:
        points = {
            name: [
                float(part) for part in given.get(name, "").strip("[]").replace(",", " ").split()
            ]
            for name in ("start", "goal")
        }
        return {"scene": given.get("scene", ""), "run": int(given.get("run", 1)), **points}
    except ValueError:
        raise ParameterError("give run as a whole number, and start and goal as x,y") from None


def main() -> None:
    """Read `plan`'s arguments from standard input. Bad input is one line and exit 1."""
    try:
        print(json.dumps(plan(**json.load(sys.stdin))))
    except CocoError as error:
        sys.exit(str(error))
