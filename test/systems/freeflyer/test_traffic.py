"""Moving obstacles. Distances come from the simulator's outlines, not from the planner."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from point_mass import STEP, fly

from coco_ros.sim.loop import Disturbances
from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.scene import Scene, read_scenes
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.random_scenes import random_traffic

SCENES = read_scenes(Path(__file__).resolve().parents[2] / "cases" / "traffic_runs.jsonl")
ONCOMING = Shape.cylinder((2.5, 0.02), 0.3, velocity=(-0.28, 0))


def room(flight, shape):
    """From the robot's rim."""
    return Outline(shape).distances(flight.states[:, :2], flight.times + STEP).min() - 0.15


def test_traffic_is_crossed_in_time_and_with_half_the_margin_at_least(flight):
    logs = [flight(scene) for scene in SCENES[:3]]
    assert {log.outcome for log in logs} == {"reached"}
    assert min(log.details["clearance"] for log in logs) > 0.013
    assert np.median([log.times[-1] / log.details["known_time"] for log in logs]) <= 1.1


def test_noise_delay_and_wrong_velocities_cause_no_collision(flight):
    faults = Disturbances(mass_error=0.1, position_noise=0.005, delay=0.05, velocity_error=0.1)
    for scene in (*SCENES[5:6], *read_scenes("traffic")):
        assert flight(scene, faults=faults).outcome == "reached"


def test_every_plan_keeps_the_margin_and_the_doubt_from_what_is_predicted(controller_for):
    rng, plans = np.random.default_rng(4), 0
    for _ in range(8):
        scene = random_traffic(rng)
        wanders = [
            replace(
                disc,
                points=disc.points + rng.normal(0, 0.05, (3, 2)),
                path=np.c_[
                    np.arange(1, 40, 1.7), rng.normal(0, 0.1, (23, 2)).cumsum(0) + disc.points
                ],
                uncertainty=0.02,
                growth=0.002,
                time=0.0,
            )
            for disc in scene.shapes[:3]
        ]
        scene = replace(scene, shapes=(*wanders, *scene.shapes[3:]))
        controller, state = controller_for(scene), np.append(scene.start, (0, 0))
        for now in np.arange(0, 20, 0.7):
            command = controller.step(state, now)
            if command.phase is Phase.FLYING and command.result.solved:
                ahead, plans = np.linspace(0, command.plan.times[-1], 300), plans + 1
                curve = command.plan.sample(ahead)[:, :2]
                for shape in scene.shapes:
                    doubt = 0.1 * np.hypot(*shape.velocity) * ahead
                    doubt = 0.02 + 0.002 * (now + ahead) if shape in wanders else doubt
                    assert (Outline(shape).distances(curve, now + ahead) > 0.1798 + doubt).all()
            state = command.plan.sample(0.7)[0] if command.plan else state
    assert plans > 120


@pytest.mark.parametrize("why", ["on its goal", "held", "no goal", "goal refused"])
def test_standing_still_it_steps_aside_and_then_returns(controller_for, why):
    goal = (0, 5) if why == "goal refused" else (0, 0)
    controller = controller_for(Scene((0, 0), goal, [[-1, 1, 4, 6]], shapes=[ONCOMING]))
    if why == "no goal":
        controller.set_goal(None)
    controller.hold("wait" if why == "held" else None)
    flight = fly(controller, (0, 0), 22, to_the_end=True)
    assert room(flight, ONCOMING) > 0.029
    assert flight.distances((0, 0))[-1] < 0.01 and flight.speeds[-1] < 0.005


def test_it_finds_its_way_back_round_a_corner(controller_for):
    wall = [[0.3, 0.35, -0.6, 0.6]]
    controller = controller_for(Scene((0, 0), (0, 0), wall, shapes=[ONCOMING]))
    controller.set_goal(None)
    controller.step((0, 0, 0, 0), -30)
    flight = fly(controller, (0.6, 0), 20, to_the_end=True)
    assert flight.distances((0, 0))[-1] < 0.01
    assert clearance(flight.states[:, :2], wall).min() > 0.178


def test_it_waits_for_a_door_that_a_timed_path_clears(flight):
    walls = [[1, 1.1, -2, -0.35], [1, 1.1, 0.35, 2]]
    door = Shape.box((1.25, 0), (0.1, 1), path=[(12, 1.25, 0), (15, 1.25, 1.2)], growth=0)
    log = flight(Scene((0, 0), (2.2, 0), walls, (-1, 3, -1.5, 1.5), shapes=[door]))
    assert log.outcome == "reached" and 15 < log.times[-1] < 23


def test_something_that_barely_moves_is_flown_round(flight):
    barrier = Shape.box((1, 0), (0.1, 2), velocity=(0, 0.002))
    log = flight(Scene((0, 0), (2, 0), shapes=[barrier]))
    assert log.outcome == "reached" and log.times[-1] < 25


def test_the_nearest_of_many_are_planned_for(flight):
    far = [Shape.cylinder((x, 4), 0.1, velocity=(0.1, 0)) for x in np.linspace(-9, 9, 60)]
    assert flight(Scene((0, 0), (2, 0), shapes=[*far, ONCOMING, *far])).outcome == "reached"


def test_with_no_clear_plan_it_flees_and_says_so_but_keeps_off_the_walls(controller_for):
    piston = Shape.box((1.2, 0), (0.5, 2), velocity=(-0.3, 0))
    corridor = (-9, 9, -0.3, 0.3)
    controller = controller_for(Scene((0, 0), (5, 0), workspace=corridor, shapes=[piston]))
    assert "moving obstacles" in controller.step((0, 0, 0, 0), 0).reason
    flight = fly(controller, (0, 0), 4, to_the_end=True)
    assert "evading" in flight.phases and flight.states[-1, 2] < -0.18
    assert room(flight, piston) > 0 and np.abs(flight.states[:, 1]).max() < 0.121


def test_shapes_without_a_time_start_again_with_the_clock(controller_for):
    controller = controller_for(Scene((0, 0), (2, 0), shapes=[ONCOMING]))
    first = controller.step(np.zeros(4), 100).plan
    controller.step(np.zeros(4), 130)
    np.testing.assert_allclose(controller.step(np.zeros(4), 5).plan.states, first.states, atol=1e-6)
