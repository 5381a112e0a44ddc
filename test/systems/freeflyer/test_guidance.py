"""Goals and obstacles that do not keep still, and lists of waypoints."""

import math
from dataclasses import replace

import numpy as np
import pytest
from point_mass import STEP, fly
from scipy.ndimage import binary_dilation

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import clearance, cover_grid
from coco_ros.systems.freeflyer.scene import Scene

ROOM = Scene((0, 0), (2, 0), [[0.9, 1.1, -0.4, 0.4]], (-1, 3, -1, 1))
WALL, DOOR = [[3.0, 3.1, 0.9, 3.2]], [[3.0, 3.1, 0.0, 0.9]]
HALL = Scene((0.5, 0.5), (5.5, 0.5), WALL + DOOR, (0, 6, 0, 4))
DETOUR = 43  # Seconds.


@pytest.mark.parametrize(("period", "first"), [(0.4, 0), (2, 0), (2, 1), (5, 0)])
def test_it_commits_to_a_detour_round_a_blinking_door(controller_for, period, first):
    controller = controller_for(HALL)

    def blink(time, state):
        in_doorway = abs(state[0] - 3.05) < 0.5 and state[1] < 1.2
        controller.set_obstacles(WALL + DOOR * (time // period % 2 == first and not in_doorway))

    assert fly(controller, HALL.start, 60, blink).arrival < 1.2 * DETOUR


def test_a_door_that_opens_for_good_is_taken(controller_for):
    controller = controller_for(HALL)
    flight = fly(controller, HALL.start, 60, lambda t, _: t > 3 and controller.set_obstacles(WALL))
    assert flight.arrival < 0.75 * DETOUR


def test_a_jittering_goal_is_flown_to_as_a_steady_one_is(controller_for):
    rng = np.random.default_rng(0)
    x, y = np.mgrid[1:29, 1:14].reshape(2, -1) + rng.uniform(-0.15, 0.15, (2, 28 * 13))
    store = Scene((0.4, 0.4), (29.6, 14.6), np.c_[x, x + 0.2, y, y + 0.2], (0, 30, 0, 15))
    for scene in (store, ROOM):
        steady = fly(controller_for(scene), scene.start, 16, to_the_end=True)
        controller = controller_for(scene)

        def resend(*_, controller=controller, goal=scene.goal):
            controller.set_goal(goal + rng.normal(0, 0.002, 2))

        shaken = fly(controller, scene.start, 16, resend, to_the_end=True)
        assert math.dist(shaken.states[-1, :2], steady.states[-1, :2]) < 0.02
        assert shaken.fuel < 1.1 * steady.fuel


def test_a_drifting_goal_is_followed_and_a_small_move_is_not_lost(controller_for):
    controller = controller_for(ROOM)

    def drift(time, _):
        controller.set_goal((2, min(0.05 * time, 0.6) + 0.004 * (time > 20)))

    flight = fly(controller, ROOM.start, 30, drift, to_the_end=True)
    assert flight.distances((2, 0.604))[-1] < 5e-4 and "routing" not in flight.phases


@pytest.mark.parametrize("noise", ["edges", "specks"])
def test_flickering_cells_cost_little_fuel(controller_for, noise):
    rng, cells = np.random.default_rng(0), np.zeros((40, 80), bool)
    cells[12:28, 38:42] = True
    edges, controller = binary_dilation(cells), controller_for(ROOM)

    def flicker(time, state):
        if round(time / STEP) % 5 == 0:
            specks = (rng.random(cells.shape) < 0.3) & edges
            if noise == "specks":
                far = np.abs(np.arange(80) * 0.05 - 1 - state[0]) > 0.55
                specks = (rng.random(cells.shape) < 0.002) & far
            controller.set_obstacles(cover_grid(cells | specks, 0.05, (-1, -1, 0)))

    flight, steady = fly(controller, ROOM.start, 30, flicker), fly(controller_for(ROOM), (0, 0), 30)
    assert flight.phases[-1] == "arrived" and flight.fuel < 1.4 * steady.fuel
    assert clearance(flight.states[:, :2], ROOM.obstacles).min() > 0.179


def test_an_obstacle_that_stays_among_restless_ones_is_flown_round(controller_for):
    controller = controller_for(replace(ROOM, obstacles=[]))

    def change(time, _):
        controller.set_obstacles([[2.8, 2.9, 0.8, 0.9 + 1e-3 * time], *ROOM.obstacles[: time > 1]])

    flight = fly(controller, ROOM.start, 20, change)
    assert flight.arrival < 16 and flight.speeds[100:-200].min() > 0.1


def test_waypoints_are_passed_in_order_without_stopping(controller_for):
    points = [(0.4, 0.6), (1.6, -0.6), (2.5, -0.3), (2.5, 0.6)]
    controller, left = controller_for(ROOM), []

    def resend(*_):
        controller.set_waypoints(points)
        left.append(len(controller.waypoints_left))

    flight = fly(controller, ROOM.start, 60, resend)
    nearest = [flight.distances(point).argmin() for point in points]
    assert nearest == sorted(nearest) and flight.phases[-1] == "arrived"
    assert max(flight.distances(point).min() for point in points) < 0.08
    assert flight.speeds[nearest[:-1]].min() > 0.03
    assert list(dict.fromkeys(left)) == [4, 3, 2, 1]
    assert clearance(flight.states[:, :2], ROOM.obstacles, ROOM.workspace).min() > 0.179


def test_a_round_trip_goes_all_the_way_out(controller_for):
    controller = controller_for(ROOM)
    controller.set_waypoints([(0, 0), (0, 0), (-0.7, 0), (0, 0)])
    flight = fly(controller, ROOM.start, 30)
    assert flight.distances((-0.7, 0)).min() < 0.05 and flight.phases[-1] == "arrived"


def test_a_dense_path_is_flown_at_speed(controller_for):
    controller = controller_for(Scene((0, 0), (0, 0)))
    angles = np.linspace(0, 2 * math.pi, 400)
    controller.set_waypoints(np.c_[np.sin(angles), 1 - np.cos(angles)])
    flight = fly(controller, (0, 0), 60)
    assert 30 < flight.arrival < 37
    assert np.abs(flight.distances((0, 1)) - 1).max() < 0.02


def test_a_bad_waypoint_is_named(controller_for):
    controller = controller_for(ROOM)
    controller.set_waypoints([(0.4, 0), (1, 0), (2, 0)])
    command = controller.step(np.zeros(4), 0)
    assert command.phase.goal_refused and "waypoint 2 (1, 0)" in command.reason
    for points in ([(0, math.nan)], [1, 2], np.zeros((100_001, 2))):
        with pytest.raises(ParameterError, match="waypoints"):
            controller.set_waypoints(points)
    controller.set_waypoints([])
    assert controller.step(np.zeros(4), 1).phase.value == "no_goal"
