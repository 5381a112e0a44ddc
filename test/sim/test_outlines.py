"""The simulators' shapes, and the judge, against closed forms and dense sampling."""

import math
from contextlib import closing

import numpy as np
import pytest

from coco_ros.sim import lidar
from coco_ros.sim.collision import Judge
from coco_ros.sim.outlines import Outline
from coco_ros.sim.stage import Stage, open_plant
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.shapes import Shape


def test_the_distance_to_a_turned_box_is_that_to_an_upright_one():
    points, (cos, sin) = np.random.default_rng(0).normal(size=(500, 2)), (0.6, 0.8)
    outline = Outline(Shape.box((3, 1), (2, 1), math.atan2(sin, cos), velocity=(1, 0)))
    distances = outline.distances(points @ [[cos, sin], [-sin, cos]] + (5, 1), 2.0)
    np.testing.assert_allclose(distances.clip(0), clearance(points, [-1, 1, -0.5, 0.5]), atol=1e-9)
    assert distances.min() == pytest.approx(-0.5, abs=0.02)
    (part,) = outline.parts()
    assert sorted(part.size) == pytest.approx([1, 2]) and part.centre == pytest.approx((3, 1))


def test_a_path_is_followed_and_then_the_velocity():
    outline = Outline(Shape.cylinder((1, 1), 0.1, path=[(2, 3, 1), (3, 3, 0)], velocity=(0, 0.5)))
    np.testing.assert_allclose(outline.shift([1, 2.5, 7]), [(1, 0), (2, -0.5), (2, 1)])
    assert outline.top_speed == 1


@pytest.mark.parametrize(("corners", "radius"), [(1, 0.3), (2, 0), (2, 0.1), (5, 0), (5, 0.2)])
def test_a_beam_ends_on_the_outline_and_not_before(corners, radius):
    points = np.random.default_rng(corners).uniform(1, 2, (corners, 2))
    outline = Outline(Shape(points, radius, velocity=(0.1, 0)))
    ranges = lidar.scan((0, 0), [], 0.3, [outline], 2.0)
    angles = 0.3 + lidar.ANGLE_MIN + lidar.ANGLE_INCREMENT * np.flatnonzero(ranges < np.inf)
    ends = (ranges[ranges < np.inf] * [np.cos(angles), np.sin(angles)]).T
    assert len(ends) > 10 and np.abs(outline.distances(ends, 2.0)).max() < 1e-9
    assert outline.distances(0.999 * ends, 2.0).min() > 0


def test_the_judge_finds_the_least_clearance_of_a_whole_flight():
    rng, hits = np.random.default_rng(0), 0
    for _ in range(20):
        starts, velocities = rng.uniform(-2, 2, (4, 2)), rng.normal(0, 0.4, (4, 2))
        discs = [
            Shape.cylinder(s, 0.2, velocity=v) for s, v in zip(starts, velocities, strict=True)
        ]
        judge, box = Judge(Scene((0, 0), (1, 1), [[1, 2, 1, 2]], shapes=discs)), [1, 2, 1, 2]
        push, times = rng.normal(0, 0.3, 2), np.linspace(0, 3, 30001)[:, None]
        for time in np.arange(300) / 100:
            judge.watch(time, np.append(push * time**2 / 2, push * time), push, 0.01)
        curve = push * times**2 / 2
        to_discs = np.linalg.norm(curve[:, None] - starts - times[:, None] * velocities, axis=2)
        least = min(to_discs.min() - 0.2, clearance(curve, box).min()) - 0.15
        assert judge.clearance <= least + 1e-9 and (least < 0 or judge.clearance > least - 0.015)
        hits += least < 0
    assert 2 < hits < 18


@pytest.mark.parametrize("simulator", ["mujoco", pytest.param("gazebo", marks=pytest.mark.gazebo)])
def test_a_moving_shape_meets_the_robot_when_its_schedule_says(simulator):
    disc = Shape.cylinder((11, 5.65), 0.2, path=[(1, 10, 5.65)], velocity=(0, -0.2))
    triangle = Shape([[9, 5], [9, 6], [8, 5]], velocity=(0, 1))
    stage = Stage.for_scene(Scene((10, 5), (12, 5), shapes=[triangle, disc]))
    with closing(open_plant(simulator, stage)) as plant:
        for _ in range(2):
            while plant.state[3] == 0 and plant.time < 4:
                plant.advance([0, 0], 0.01)
            assert plant.time == pytest.approx(2.5, abs=0.03) and plant.state[3] < 0
            plant.reset(stage.start)
