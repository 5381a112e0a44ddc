"""Headings, patience and progress along waypoints."""

import math

import numpy as np
import pytest
from point_mass import fly

from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.tasks.heading import Heading, Turning
from coco_ros.systems.freeflyer.tasks.mission import PATIENCE, Mission, Target

STEP = 0.02


@pytest.mark.parametrize(
    ("limit", "inertia", "noise", "outside"),
    [(0.1, 0.2, 0, 0), (0.005, 0.24, 0, 0), (5, 0.15, 0.003, 0), (0.1, 0.25, 0.005, 0.02)],
)
def test_it_turns_the_short_way_within_its_limits(limit, inertia, noise, outside):
    heading, rng = Heading(Turning(0.2, limit)), np.random.default_rng(0)
    yaw, rate, torques, target = 2.0, 0.0, [0.0, 0.0], -2.2
    for time in np.arange(0, 60, STEP).tolist():
        heading.observe(time, math.remainder(yaw + rng.normal(0, noise), math.tau), 0.0)
        torques.append(heading.torque(target))
        if heading.has_reached(target):
            break
        rate += (torques[-3] + outside) / inertia * STEP
        yaw += rate * STEP
        assert abs(rate) < 0.6 and 1.99 < yaw < target + math.tau + 0.06
    assert yaw == pytest.approx(target + math.tau, abs=0.06) and abs(rate) < 0.04
    assert np.abs(torques).max() <= limit and time < 59


def test_without_states_a_turn_is_ended_open_loop():
    heading, rate, yaw, torque = Heading(Turning(0.2, 0.05)), 0.4, 0.0, 0.0
    heading.observe(0.0, yaw, rate)
    for time in np.arange(0, 10, STEP).tolist():
        torque = heading.coast(time)
        yaw, rate = yaw + rate * STEP, rate + (torque or 0) / 0.2 * STEP
    assert torque is None and abs(rate) < 0.005 and heading.yaw == pytest.approx(yaw, abs=0.02)


@pytest.mark.parametrize("turning", [Turning(), Turning(inertia=1), Turning(torque_limit=1)])
def test_without_both_limits_the_heading_is_left_alone(turning):
    heading = Heading(turning)
    heading.observe(0.0, 0.0, 1.0)
    assert heading.torque(2.0) == 0 and heading.has_reached(2.0)
    assert bool(turning.warning) == any(turning[:2])


def test_only_a_lasting_blockage_is_final():
    mission = Mission(Controller())

    def final(phase, time):
        return mission.judge(Command(np.zeros(2), phase, "", None, None, 0), time, True, PATIENCE)[
            2
        ]

    assert not any(final(Phase.GOAL_IN_OBSTACLE, time) for time in (0, 0.2))
    assert not final(Phase.FLYING, 1) and not final(Phase.GOAL_WALLED_OFF, 10)
    assert not final(Phase.ROUTING, 11) and not final(Phase.GOAL_WALLED_OFF, 9.9 + PATIENCE)
    assert final(Phase.GOAL_WALLED_OFF, 10 + PATIENCE)


def test_progress_survives_a_repeat_a_moved_frame_and_a_new_controller():
    controller, points = Controller(deadline=0.5), np.array([[0.5, 0, 0], [1.5, 0, 0], [2, 1, 0]])
    mission, shift = Mission(controller), np.eye(4)
    mission.start(Target(points, np.array([0.0, 1, 0])))
    assert mission.distance(np.zeros(2)) == pytest.approx(1.5 + math.hypot(0.5, 1))
    fly(controller, (0, 0), 5)
    mission.start(Target(points + 0.002))
    shift[1, 3] = 1
    mission.move(Target(points, np.array([0.0, 1, 0])).transformed(shift))
    mission.hand_over(other := Controller())
    assert mission.passed == 1 and other.waypoints_left.tolist() == [[1.5, 1], [2, 2]]
    assert mission.heading == math.pi / 2
    mission.start(Target(points))
    assert mission.passed == 0
