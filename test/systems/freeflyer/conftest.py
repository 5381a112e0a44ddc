import pytest

import coco_ros
from coco_ros.sim.freeflyer import fly
from coco_ros.sim.loop import Disturbances
from coco_ros.sim.stage import Stage, open_plant
from coco_ros.systems.freeflyer.controller import Controller


@pytest.fixture(scope="session")
def policy():
    return coco_ros.load("freeflyer")


@pytest.fixture
def controller_for(policy):
    """Controllers whose deadline a loaded machine cannot miss."""
    return lambda scene, **options: Controller.for_scene(
        scene, **{"model": policy, "deadline": 0.5, **options}
    )


@pytest.fixture
def flight(controller_for):
    """Fly a scene in MuJoCo, and return the log."""

    def run(scene, controller=None, faults=None, **options):
        faults = faults or Disturbances()
        plant = open_plant("mujoco", Stage.for_scene(scene, faults.mass_error))
        return fly(scene, controller or controller_for(scene), plant, faults, **options)

    return run
