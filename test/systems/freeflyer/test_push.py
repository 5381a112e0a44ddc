"""A force that the controller is not told of, and flight without states."""

from dataclasses import replace

import numpy as np
import pytest
from point_mass import STEP, fly

from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene

ASTROBEE = Robot(18.97, 0.332)
ROOM = Scene((0, 0), (2, 0), [[0.9, 1.1, -0.4, 0.4]], (-1, 3, -1, 1))


@pytest.mark.parametrize(
    ("robot", "push", "seconds"), [(ASTROBEE, (0.066, 0), 50), (Robot(), (-0.5, 0.5), 14)]
)
def test_it_settles_on_its_goal_on_a_tilted_table(controller_for, robot, push, seconds):
    controller = controller_for(Scene((0, 0), (0, 1), robot=robot))
    flight = fly(controller, (0, 0), seconds, push=push, to_the_end=True)
    assert flight.distances((0, 1))[-1] < 0.005
    np.testing.assert_allclose(controller.push, push, atol=0.01 * robot.thrust)
    assert np.hypot(*flight.forces.T).max() <= robot.thrust
    assert not controller.warning


@pytest.mark.parametrize("robot", [ASTROBEE, Robot(), Robot(1, 20, 1.5)])
@pytest.mark.parametrize("begins", [0, 5])
def test_without_a_goal_it_holds_a_position(controller_for, robot, begins):
    controller = controller_for(Scene((0, 0), (0, 0), robot=robot))
    controller.set_goal(None)
    push = np.array([0.3, 0]) * min(robot.thrust, 2)
    flight = fly(controller, (0, 0), 40, push=lambda time: push * (time >= begins))
    assert flight.distances((0, 0)).max() < 0.05
    assert flight.distances((0, 0))[-1] < 0.003


def test_after_a_shove_it_returns_to_where_it_held(controller_for):
    controller = controller_for(ROOM)
    controller.set_goal(None)
    flight = fly(controller, (0, 0), 20, push=lambda time: (0, 10 * (1 < time < 1.3)))
    assert flight.distances((0, 0)).max() > 0.1 > 0.003 > flight.distances((0, 0))[-1]


@pytest.mark.parametrize("angle", [0, 1.6, 3.1, 4.7])
def test_plans_leave_room_for_the_push(controller_for, angle):
    push = 0.9 * np.array([np.cos(angle), np.sin(angle)])
    flight = fly(controller := controller_for(ROOM), ROOM.start, 30, push=push)
    assert flight.phases[-1] == "arrived" and flight.speeds.max() < 0.21
    assert clearance(flight.states[:, :2], ROOM.obstacles, ROOM.workspace).min() > 0.175
    plan = controller.step(np.zeros(4), 100).plan
    assert np.hypot(*(16.72 * plan.accelerations - push).T).max() <= 2


def test_a_heavy_push_draws_a_warning_while_it_lasts(controller_for):
    controller = controller_for(ROOM)
    said = []
    fly(
        controller,
        ROOM.start,
        10,
        lambda *_: said.append(controller.warning),
        push=lambda time: (0, 1.6 * (time < 5)),
    )
    assert "1.6 N" in said[240] and "thrust" in said[240] and not said[-1]


@pytest.mark.parametrize("mass", [15, 18.4])
def test_a_wrong_mass_is_not_taken_for_a_push(controller_for, mass):
    controller, pushes = controller_for(ROOM), []
    fly(controller, ROOM.start, 20, lambda *_: pushes.append(controller.push), mass=mass)
    assert np.hypot(*np.transpose(pushes[200:])).max() < 0.05


def test_the_estimate_can_be_turned_off_for_a_robot_that_ignores_the_forces(controller_for):
    controller = controller_for(ROOM)
    controller.estimates_push = False
    for step in range(200):
        controller.step(np.zeros(4), step * STEP)
    assert not controller.push.any() and not controller.warning


@pytest.mark.parametrize("push", [(0, 0), (0.3, -0.3)])
@pytest.mark.parametrize("lost_at", [1.0, 4.5])
def test_without_states_the_last_plan_is_flown_to_rest(controller_for, push, lost_at):
    controller = controller_for(ROOM)
    flight = fly(controller, ROOM.start, lost_at + 3, push=push)
    state, time, track = flight.states[-1], flight.times[-1] + STEP, []
    command = controller.step(state, time)
    force, noticed = command.force, time + 0.15
    while force is not None:
        gained = (force + push) / 16.72 * STEP
        state, time = state + np.append((state[2:] + gained / 2) * STEP, gained), time + STEP
        track.append(state[:2])
        force = controller.coast(time) if time > noticed else force
        assert time < noticed + 15
    np.testing.assert_allclose(state, command.plan.states[-1], atol=0.015)
    assert np.hypot(*state[2:]) < 0.003
    assert clearance(track, ROOM.obstacles, ROOM.workspace).min() > 0.165


def test_without_states_a_new_obstacle_is_braked_for(controller_for):
    controller = controller_for(replace(ROOM, obstacles=[]))
    assert controller.coast(0) is None
    controller.step((0, 0, 0.19, 0), 0)
    controller.set_obstacles(ROOM.obstacles - 0.3)
    assert controller.coast(0.1)[0] == pytest.approx(-2, abs=0.01)
