"""Every name that a release has documented is still where it was."""

import pkgutil
import runpy
import sys
from importlib import import_module
from pathlib import Path

import pytest

from coco_ros.nodes import EXECUTABLES

FREEFLYER = "coco_ros.systems.freeflyer"
RELEASED = {
    "coco_ros": """load Policy Result Status CocoError Problem Choice Features Indices generate
        train compile Policy.solve Policy.parameters Problem.compile Result.status Result.solved
        Result.cost Result.bound Result.source Result.convex_solves Result.seconds Result.keys
        Result.steps Result.shifted""",
    "coco_ros.runtime.errors": "ParameterError FileError",
    f"{FREEFLYER}.robot": "Robot",
    f"{FREEFLYER}.controller": """Controller Command Phase Controller.step Controller.set_goal
        Controller.set_obstacles Controller.set_workspace Controller.hold Controller.reset
        Controller.route Controller.for_scene Phase.goal_refused Controller.set_shapes
        Controller.set_waypoints Controller.waypoints_left Controller.coast Controller.push
        Controller.warning""",
    f"{FREEFLYER}.obstacles": "cover_box cover_cylinder cover_polygon cover_grid",
    f"{FREEFLYER}.shapes": "Shape Shape.box Shape.cylinder",
    f"{FREEFLYER}.scene": "Scene read_scenes",
    f"{FREEFLYER}.plot": "save_picture save_animation",
    "coco_ros.systems.cartpole.controller": """CartpoleController CartpoleController.step
        CartpoleController.reset LqrController""",
    "coco_ros.systems.cartpole.plant": "CartpolePlant read_plant",
    "coco_ros.systems.cartpole.problem": "build",
    "coco_ros.systems.grasp.plot": "plot_grasp",
    "coco_ros.systems.grasp.objects": "GraspObject GraspObject.from_metadata read_object",
    "coco_ros.systems.grasp.problem": "build",
    "coco_ros.msg": "Obstacle ObstacleArray PlanStatus TrackedObstacle TrackedObstacleArray",
    "coco_ros.srv": "PlanGrasp",
    "coco_ros.action": "FlyThrough FlyTo",
}
RELEASED_NODES = """cartpole_controller freeflyer_planner gazebo_adapter grasp_planner model_planner
    simulator"""


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_name_imports(module):
    for name in RELEASED[module].split():
        assert pkgutil.resolve_name(f"{module}:{name}") is not None


@pytest.mark.parametrize("name", RELEASED_NODES.split())
def test_a_released_executable_is_installed(name):
    script = runpy.run_path(str(Path(sys.executable).with_name(name)))
    assert script["main"] is import_module(EXECUTABLES[name]).main
