from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from coco_ros.sim.freeflyer import BoxesAhead
from coco_ros.sim.loop import Disturbances
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.obstacles import cover_box
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene, read_scenes
from coco_ros.systems.freeflyer.world.random_scenes import random_boxes, random_scene

TESTS = Path(__file__).resolve().parents[2]
MAPS = TESTS.parents[1] / "shared" / "maps"
SCENES = read_scenes(TESTS / "cases" / "freeflyer_runs.jsonl")


def peak(vectors):
    return np.hypot(*vectors.T).max()


def test_scenes_are_flown_in_time_within_the_margin_and_the_limits(flight):
    slowness = []
    for scene in SCENES[:7]:
        log = flight(scene)
        assert log.outcome == "reached"
        assert log.details["clearance"] >= scene.robot.margin - 1e-3
        assert peak(log.forces) <= 2
        assert peak(log.states[:, 2:]) <= 0.21
        slowness.append(log.times[-1] * 0.2 / scene.route_length)
    assert np.median(slowness) <= 1.3


@pytest.mark.parametrize("index", [27, 58])
def test_a_weak_robot_gets_through_a_passage_that_defeats_the_short_search(policy, index):
    rng = np.random.default_rng(1)
    scene = [random_scene(rng) for _ in range(index + 1)][index]
    controller = Controller.for_scene(scene, model=policy, deadline=60)
    state = np.append(scene.start, (0, 0))
    for time in np.arange(0, 250, 0.1):
        command = controller.step(state, time)
        if command.phase.value == "arrived":
            break
        state = state if command.plan is None else command.plan.sample(0.1)[0]
    assert command.phase.value == "arrived"


@pytest.mark.parametrize("mass_error", [-0.1, 0.1])
def test_mass_error_noise_delay_and_appearing_boxes_cause_no_collision(flight, mass_error):
    faults = Disturbances(mass_error=mass_error, position_noise=0.005, delay=0.05)
    for scene in SCENES[12:15]:
        log = flight(scene, faults=faults, surprise=BoxesAhead(scene, 2, faults))
        assert log.details["appeared"]
        assert log.outcome in ("reached", "goal_walled_off")


@pytest.mark.parametrize("replan_period", [0, 1])
def test_any_replan_period_arrives(flight, controller_for, replan_period):
    log = flight(SCENES[1], controller_for(SCENES[1], replan_period=replan_period))
    assert log.outcome == "reached"
    assert log.details["clearance"] >= SCENES[1].robot.margin - 2e-3


@pytest.mark.parametrize(
    "robot",
    [
        Robot(mass=18.97, thrust=18.97 * 0.0175),
        Robot(mass=17.8, thrust=3),
        Robot(mass=1, thrust=20, speed_limit=1.5, radius=0.1),
        Robot(radius=0, margin=0.01),
    ],
    ids=["astrobee", "atmos", "agile", "point"],
)
def test_one_model_flies_other_robots(flight, robot):
    log = flight(replace(read_scenes("demo")[0], robot=robot))
    assert log.outcome == "reached"
    assert peak(log.forces) <= robot.thrust
    assert peak(log.states[:, 2:]) <= 1.05 * robot.speed_limit


@pytest.mark.skipif(not MAPS.is_dir(), reason="the third-party maps are not beside the checkout")
@pytest.mark.parametrize(
    "name", ["dynobench_bugtrap", "dynobench_kink", "dynobench_park", "tb3_sandbox"]
)
def test_other_projects_maps_are_crossed(flight, name):
    ends = ((-2, -0.5), (2, 0.5)) if name == "tb3_sandbox" else ()
    (scene,) = read_scenes(MAPS / f"{name}.yaml", *ends)
    assert flight(replace(scene, robot=Robot(radius=0.1))).outcome == "reached"


def test_the_flight_is_the_same_anywhere_and_in_any_order(flight):
    here, shift = SCENES[0], np.array([5e5, -4e6])
    boxes, workspace = here.obstacles + shift.repeat(2), here.workspace + shift.repeat(2)
    there = Scene(here.start + shift, here.goal + shift, boxes[::-1], workspace, here.robot)
    first, second = flight(here), flight(there)
    assert second.outcome == "reached"
    assert second.times[-1] == pytest.approx(first.times[-1], abs=0.2)


def test_a_wall_of_no_thickness_is_flown_round_without_a_workspace(flight):
    log = flight(Scene((0, 0), (0.2, 0), [[0.1, 0.1, -1, 1]], robot=Robot(radius=0.01)))
    assert log.outcome == "reached"
    assert np.abs(log.states[:, 1]).max() > 1


def test_a_slanting_corridor_of_hundreds_of_boxes_is_flown(flight):
    walls = [cover_box((1 + side, 1 - side), (5, 0.05), np.pi / 4) for side in (-0.25, 0.25)]
    log = flight(Scene((0, 0), (2, 2), np.vstack(walls)))
    assert log.outcome == "reached"
    assert np.abs(log.states[:, 0] - log.states[:, 1]).max() < 0.2


def test_two_thousand_obstacles_that_change_at_every_step_are_crossed(flight, controller_for):
    rng = np.random.default_rng(2)
    boxes = random_boxes(rng, 2000, np.array([200, 200])) / 10
    scene = Scene((-0.3, 9), (4, 10), boxes, robot=Robot(radius=0.05))
    controller = controller_for(scene)

    def shake(time, state):
        controller.set_obstacles(boxes + rng.uniform(0, 0.002) * np.array([-1, 1, -1, 1]))

    assert flight(scene, controller, surprise=shake).outcome == "reached"
