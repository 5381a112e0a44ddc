import numpy as np
import pytest

from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.plant import CartPole
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.lqr import COST_TO_GO, GAIN, clear_rollout
from coco_ros.systems.cartpole.runs import DEMO_START, random_start


def test_the_linear_model_is_the_plants_derivative_at_upright():
    a, b = physics.linear_model()
    small, brief = 1e-5, 1e-6

    def rates(state, force):
        return (physics.advance(state, force, brief) - state) / (brief * small)

    drift = np.column_stack([rates(small * axis, 0.0) for axis in np.eye(4)])
    assert (a - np.eye(4)) / physics.STEP == pytest.approx(drift, abs=1e-3)
    assert b[:, 0] / physics.STEP == pytest.approx(rates(np.zeros(4), small), abs=1e-3)


def test_the_plant_agrees_with_mujoco_through_impacts():
    rng = np.random.default_rng(0)
    impacts = 0
    for _ in range(20):
        start, force = random_start(rng), rng.uniform(-2, 2)
        plant = MujocoPlant(CartPole(), start)
        plant.advance(force, 0.3)
        impacts += any(physics.wall_forces(plant.state))
        assert physics.advance(start, force, 0.3) == pytest.approx(plant.state, abs=0.02)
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
    assert physics.wall_forces(state) == pytest.approx(forces)


def test_the_cost_to_go_is_what_the_regulator_spends():
    a, b = physics.linear_model()
    start = state = np.array([0.1, -0.02, 0.05, 0.03])
    spent = 0.0
    for _ in range(2000):
        force = -GAIN @ state
        spent += 10 * state @ state + force**2
        state = a @ state + b[:, 0] * force
    assert spent == pytest.approx(start @ COST_TO_GO @ start)


def test_a_rollout_is_clear_only_if_the_tip_misses_the_walls():
    start = np.array([0.1, 0.02, 0.0, 0.0])
    path = clear_rollout(GAIN, start)
    assert path[0] == pytest.approx(start)
    assert np.abs(path[-1]).max() < 0.05
    assert clear_rollout(GAIN, np.array(DEMO_START)) is None
