"""Flights on odometry whose twist is right, in the world frame, or simply wrong."""

import cmath
import math
from collections import deque

import numpy as np
import pytest

from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.sensing.twist import TwistCheck

STEP, GOAL, BLOCK = 0.04, 1.4, [[0.7, 0.9, -0.2, 0.3]]


def fly(degrees, world=False, scale=1, noise=0.0, lag=0, jump=0, frame="auto", robot=None, spin=0):
    """The sources used in turn, after checking that the flight was safe and arrived."""
    robot, rng = robot or Robot(), np.random.default_rng(abs(degrees))
    controller, check = Controller(robot, deadline=0.5), TwistCheck(frame)
    controller.set_obstacles(BLOCK)
    controller.set_goal((GOAL, 0))
    position = velocity = acceleration = 0j
    past, sources, track = deque([0j], maxlen=lag + 1), [check.source], []
    for time in np.arange(0, 40, STEP).tolist():
        turn = cmath.exp(1j * (math.radians(degrees) + spin * time))
        past.append(velocity)
        twist = scale * past[0] / (1 if world else turn) + complex(*rng.normal(0, noise, 2))
        seen = position + complex(*rng.normal(0, noise, 2))
        way = seen + jump * (time // 2)
        used = check.velocity(time, way, twist * turn, twist, acceleration)
        if check.source != sources[-1]:
            sources.append(check.source)
            controller.reset()
        command = controller.step((seen.real, seen.imag, used.real, used.imag), time)
        acceleration = complex(*command.force) / robot.mass
        position += (velocity + acceleration * STEP / 2) * STEP
        velocity += acceleration * STEP
        track.append((position.real, position.imag, abs(velocity)))
        if abs(position - GOAL) < 0.05 and abs(velocity) < 0.02:
            break
    track = np.array(track)
    assert time < 39 and track[:, 2].max() <= 1.2 * robot.speed_limit
    assert clearance(track[:, :2], BLOCK).min() > robot.radius
    assert ("twist" in check.warning) == (check.source == "pose" or len(sources) > 1)
    return sources


@pytest.mark.parametrize("faults", [{}, {"noise": 0.005, "lag": 2}, {"jump": 0.03}, {"jump": 2j}])
def test_a_true_twist_is_used_as_it_is(faults):
    assert fly(70, spin=0.2, **faults) == ["body"]


@pytest.mark.parametrize(("degrees", "noise"), [(30, 0), (115, 0), (180, 0.005), (-45, 0.005)])
def test_a_twist_in_the_world_frame_is_found_out(degrees, noise):
    assert fly(degrees, world=True, noise=noise)[-1] == "world"


def test_an_agile_robot_and_a_turning_one_find_it_out_in_time():
    assert fly(115, world=True, robot=Robot(mass=5, thrust=5))[-1] == "world"
    assert fly(0, world=True, spin=0.3)[-1] == "world"


def test_a_declared_frame_is_believed_until_the_poses_contradict_it():
    assert fly(115, world=True, frame="world") == ["world"]
    assert fly(115, world=True, frame="body") == ["body", "pose"]


@pytest.mark.parametrize(("scale", "noise"), [(0, 0), (0, 0.005), (0.7, 0), (-1, 0), (3, 0.005)])
def test_a_twist_of_the_wrong_size_gives_way_to_the_poses(scale, noise):
    assert fly(40, scale=scale, noise=noise) == ["body", "pose"]


def test_a_twist_that_recovers_is_believed_again():
    check, sources = TwistCheck(), []
    for time in np.arange(0, 12, STEP).tolist():
        twist = 0.2 * (not 2 < time < 4)
        assert check.velocity(time, 0.2 * time, twist, twist, 0) == pytest.approx(0.2) or time < 2.5
        sources.append(check.source)
    assert "pose" in sources and sources[-1] == "body"
