import numpy as np
import pytest

from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.plant import CartPole
from coco_ros.systems.cartpole.controller import CartpoleController


def balance(controller, push, start=(0, 0, 0, 0), seconds=14):
    plant = MujocoPlant(CartPole(), start)
    while plant.time < seconds:
        plant.advance(controller.step(plant.state, plant.time).force + push, controller.period)
    return plant.state


@pytest.mark.parametrize("push", [-0.4, 0.6, 1.1])
def test_a_steady_push_is_cancelled_and_a_heavy_one_named(push):
    controller = CartpoleController()
    assert np.abs(balance(controller, push)).max() < 0.005
    assert controller.push == pytest.approx(push, abs=0.01)
    assert ("push" in controller.warning) == (push > 1)


def test_without_the_estimate_it_stands_off():
    controller = CartpoleController()
    controller.estimates_push = False
    assert abs(balance(controller, 0.4, seconds=6)[0]) > 0.15


def test_neither_a_plain_recovery_nor_a_stuck_state_is_a_push():
    controller = CartpoleController()
    balance(controller, 0, (0.2, 0.03, 0, 0), 4)
    for time in np.arange(4, 8, 0.02):
        controller.step((0.1, 0.02, 0, 0), time)
    assert controller.push == 0
