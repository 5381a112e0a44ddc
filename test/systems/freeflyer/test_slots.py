import numpy as np
import pytest

from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.mpc.slots import SLOTS, SPARE, fill_slots
from coco_ros.systems.freeflyer.obstacles import clearance, cover_box
from coco_ros.systems.freeflyer.world.geometry import curve_is_clear, zones_in
from coco_ros.systems.freeflyer.world.random_scenes import random_boxes

WINDOW = np.array([-1.0, 3, -1, 3])
PATH = np.linspace(0, 2, 14)[:, None] * np.ones(2)
EVERYWHERE = np.array([-9.0, 9, -9, 9])


@pytest.mark.parametrize("count", [0, 5, SLOTS, SLOTS + 1, 60, 500])
def test_every_zone_is_shut_out_and_the_robot_is_not(count):
    rng = np.random.default_rng(count)
    for _ in range(10):
        zones = random_boxes(rng, count, np.array([10, 10])) / 2 - 1.5
        zones = zones[[clearance([0, 0], zone)[0] > 0 for zone in zones]]
        slots, window = fill_slots(zones, WINDOW, PATH)
        points = rng.uniform(-2, 4, (3000, 2))
        allowed = clearance(points, slots, window) > 0
        assert (clearance(points[allowed], zones, WINDOW) > 0).all()
        assert clearance([0, 0], slots, window) > 0
        if count <= 5:
            assert allowed.sum() >= 0.9 * (clearance(points, zones, WINDOW) > 0).sum()


def test_a_slanting_corridor_of_many_boxes_stays_open_ahead():
    walls = [cover_box((1 + side, 1 - side), (6, 0.1), np.pi / 4) for side in (-0.25, 0.25)]
    slots, window = fill_slots(np.vstack(walls), WINDOW, PATH)
    assert len(np.vstack(walls)) > 20 * SLOTS
    assert clearance(PATH[:8], slots, window).min() > 0


def test_a_wall_across_the_window_takes_no_slot():
    slots, window = fill_slots(np.array([[2.0, 2.1, -50, 50]]), WINDOW, PATH)
    assert window.tolist() == [-1, 2, -1, 3]
    assert (slots == SPARE).all()


def test_a_robot_inside_a_zone_may_leave_but_come_no_closer():
    rng, solid = np.random.default_rng(0), np.array([[0, 1, 0, 0.01]])
    points = rng.uniform(-0.4, 1.4, (4000, 2))
    for x, y in rng.uniform((-0.2, -0.2), (1.2, 0.2), (200, 2)):
        had = clearance([x, y], solid)[0]
        zones = zones_in(solid, 0.2, EVERYWHERE, np.array([x, x, y, y]))
        held = ((zones[:, ::2] < (x, y)) & (zones[:, 1::2] > (x, y))).all(axis=1).any()
        assert held == (had == 0)
        assert clearance(points[clearance(points, zones) > 0], solid).min() >= min(had, 0.2)


def test_a_curve_is_clear_only_if_dense_samples_are():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        velocity, push = rng.normal(size=(2, 2))
        end = np.append(velocity + push / 2, velocity + push)
        plan = Plan(
            np.array([0.0, 1]), np.array([[0, 0, *velocity], end]), np.array([push, (0, 0)])
        )
        zones = random_boxes(rng, 3, np.array([3, 3])) - 1.5
        least = clearance(plan.sample(np.linspace(0, 1, 500))[:, :2], zones).min()
        verdicts.append(curve_is_clear(zones, *plan, 0.0))
        assert least > 0 if verdicts[-1] else least < 0.5
    assert 50 < sum(verdicts) < 250
