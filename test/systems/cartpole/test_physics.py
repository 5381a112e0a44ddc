import numpy as np
import pytest
from cartpoles import LIGHT

from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.plant import CartPole
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.lqr import Regulator
from coco_ros.systems.cartpole.plant import SHIPPED
from coco_ros.systems.cartpole.runs import DEMO_START, random_start


@pytest.mark.parametrize("plant", [SHIPPED, LIGHT])
def test_the_linear_model_is_the_plants_derivative_at_upright(plant):
    a, b = physics.linear_model(plant, 0.05)
    small, brief = 1e-5, 1e-6

    def rates(state, force):
        return (physics.advance(plant, state, force, brief) - state) / (brief * small)

    drift = np.column_stack([rates(small * axis, 0.0) for axis in np.eye(4)])
    assert (a - np.eye(4)) / 0.05 == pytest.approx(drift, abs=1e-3)
    assert b[:, 0] / 0.05 == pytest.approx(rates(np.zeros(4), small), abs=1e-3)


@pytest.mark.parametrize("constants", [SHIPPED, LIGHT])
def test_the_plant_agrees_with_mujoco_through_impacts(constants):
    rng = np.random.default_rng(0)
    impacts = 0
    for _ in range(20):
        start, force = random_start(rng, constants), rng.uniform(-2, 2)
        plant = MujocoPlant(CartPole(constants._replace(rail_limit=0.9)), start)
        plant.advance(force, 0.3)
        impacts += any(physics.wall_forces(constants, plant.state))
        assert physics.advance(constants, start, force, 0.3) == pytest.approx(
            plant.state, abs=0.02 / constants.pole_length
        )
    assert impacts >= 3


@pytest.mark.parametrize(
    ("state", "forces"),
    [
        ((0.49, 0, 1, 0), (0, 0)),
        ((0.6, 0, 0.1, 0), (0, 13)),
        ((-0.6, 0, 0, 0.1), (13, 0)),
        ((0.6, 0, -1, 0), (0, 0)),
    ],
)
def test_a_wall_pushes_only_on_contact_and_never_pulls(state, forces):
    assert physics.wall_forces(SHIPPED, state) == pytest.approx(forces)


def test_the_cost_to_go_is_what_the_regulator_spends():
    (a, b), regulator = physics.linear_model(SHIPPED, 0.05), Regulator(SHIPPED)
    start = state = np.array([0.1, -0.02, 0.05, 0.03])
    spent = 0.0
    for _ in range(2000):
        force = -regulator.gain @ state
        spent += 10 * state @ state + force**2
        state = a @ state + b[:, 0] * force
    assert spent == pytest.approx(start @ regulator.cost_to_go @ start)


def test_a_rollout_is_clear_only_if_the_tip_misses_the_walls():
    start = np.array([0.1, 0.02, 0.0, 0.0])
    path = Regulator(SHIPPED).clear_rollout(start)
    assert path[0] == pytest.approx(start)
    assert np.abs(path[-1]).max() < 0.05
    assert Regulator(SHIPPED).clear_rollout(np.array(DEMO_START)) is None
