"""The real controllers in DART, the engine of modern Gazebo."""

from pathlib import Path

from coco_ros.sim.cartpole import balance
from coco_ros.sim.freeflyer import fly
from coco_ros.sim.stage import read_stage
from coco_ros.systems.cartpole.controller import CartpoleController
from coco_ros.systems.cartpole.runs import read_runs
from coco_ros.systems.freeflyer.controller import Controller

RUNS = read_runs(Path(__file__).parents[1] / "cases" / "cartpole_runs.jsonl")


def test_the_cart_pole_recovers_from_at_least_47_of_the_50_starts(open_engine):
    # A long deadline keeps the result the same on a busy machine.
    controller = CartpoleController(deadline=1.0)
    plant = open_engine("dart", read_stage("cartpole"))
    outcomes = [balance(run, controller, plant).outcome for run in RUNS]
    print(f"{outcomes.count('reached')} of {len(outcomes)} recover")
    assert len(outcomes) == 50 and outcomes.count("reached") >= 47


def test_the_flyer_reaches_the_demos_goal(open_engine):
    stage = read_stage("freeflyer")
    log = fly(stage.scene, Controller.for_scene(stage.scene), open_engine("dart", stage))
    assert log.outcome == "reached"
