import math
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.errors import ParameterError
from coco_ros.sim.cartpole import balance
from coco_ros.sim.loop import Disturbances
from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.plant import CartPole
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.controller import CartpoleController, LqrController
from coco_ros.systems.cartpole.plant import SHIPPED
from coco_ros.systems.cartpole.runs import DEMO_START, Run, random_start, read_runs
from coco_ros.systems.cartpole.visits import visits

RUNS = read_runs(Path(__file__).parents[2] / "cases" / "cartpole_runs.jsonl")


@pytest.fixture(scope="module")
def policy():
    return coco_ros.load("cartpole")


@pytest.fixture
def controller(policy):
    # With no deadline, a busy machine cannot change the outcome.
    return CartpoleController(policy, deadline=None)


def test_it_recovers_in_mujoco_with_learned_strategies(controller):
    plant = MujocoPlant(CartPole())
    logs = [balance(run, controller, plant) for run in RUNS]
    assert sum(log.outcome == "reached" and log.times[-1] <= 10 for log in logs) >= 45
    assert max(np.abs(log.forces).max() for log in logs) <= 2
    sources = sum((Counter(log.details["sources"]) for log in logs), Counter())
    assert sources["learned"] >= 0.99 * (sources.total() - sources["lqr"]) > 0


def test_saturated_lqr_recovers_from_none_of_those_starts():
    plant = MujocoPlant(CartPole())
    runs = [*RUNS, Run(start=DEMO_START)]
    assert "reached" not in {balance(run, LqrController(), plant).outcome for run in runs}


def test_it_copes_with_noise_delay_and_a_wrong_mass(controller):
    plant = MujocoPlant(CartPole(SHIPPED._replace(cart_mass=1.05, pole_mass=1.05)))
    faults = Disturbances(position_noise=0.001, delay=0.02)
    log = balance(Run(start=DEMO_START), controller, plant, faults)
    assert log.outcome == "reached"
    assert any(any(physics.wall_forces(SHIPPED, state)) for state in log.states)


def test_a_known_delay_is_planned_round(policy):
    run, plant, faults = (
        Run(start=(0.2, 0.01, 0, 0)),
        MujocoPlant(CartPole()),
        Disturbances(delay=0.15),
    )
    told, untold = (CartpoleController(policy, None, delay) for delay in (0.15, 0.0))
    assert balance(run, told, plant, faults).outcome == "reached"
    assert balance(run, untold, plant, faults).outcome != "reached"


def test_commands_in_flight_are_forgotten_when_time_goes_back(policy):
    controller = CartpoleController(policy, None, delay=0.05)
    state = [0.1, 0.01, 0, 0]
    first, second = (controller.step(state, time).force for time in (5.0, 5.02))
    assert second != first
    assert controller.step(state, 1.0).force == pytest.approx(first)


def test_the_optimiser_is_left_out_where_lqr_will_do(controller):
    state = [0.1, 0.02, 0, 0]
    command = controller.step(state, 0.0)
    assert (command.source, command.result) == ("lqr", None)
    assert command.force == LqrController().step(state, 0.0).force
    assert command.plan.shape == (11, 4)


def test_without_a_plan_the_force_is_saturated_lqr(controller):
    command = controller.step([0.0, 0.6, 0.0, 0.0], 0.0)
    assert (command.source, command.force, command.plan) == ("fallback", -2.0, None)
    assert command.result.status == "infeasible"


def test_past_the_deadline_the_force_is_saturated_lqr(policy):
    command = CartpoleController(policy, deadline=0.0).step(DEMO_START, 0.0)
    assert (command.source, command.result.status) == ("fallback", "unsolved")
    assert command.force == LqrController().step(DEMO_START, 0.0).force


def test_a_fallen_pole_gets_no_force_and_a_full_turn_is_upright(controller):
    fallen = controller.step([0, 2.0, 0, 0], 0.0)
    assert (fallen.source, fallen.force) == ("fallen", 0.0)
    turned, upright = (controller.step([0, angle, 0, 0], 0.0) for angle in (0.01 - math.tau, 0.01))
    assert turned.force == pytest.approx(upright.force)


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_the_force_is_within_the_limit_in_any_state(policy, delay):
    controller = CartpoleController(policy, delay=delay)
    rng = np.random.default_rng(0)
    for step in range(300):
        state = rng.normal(size=4) * 10 ** rng.uniform(-2, 5, size=4)
        assert abs(controller.step(state, 0.02 * step).force) <= 2


def test_learned_plans_are_nearly_always_optimal_on_fresh_runs(controller):
    rng = np.random.default_rng(7)
    steps = [step for _ in range(40) for step in visits(controller, random_start(rng))]
    learned = [step for step in steps if step.command.source == "learned"][::5]
    exact = [controller.policy.solve(x0=s.state, goal=np.zeros(4), mode="exact") for s in learned]
    gaps = np.array([step.command.result.cost for step in learned]) / [e.cost for e in exact] - 1
    assert len(gaps) > 100
    assert gaps.min() > -1e-6
    assert np.mean(gaps < 1e-3) >= 0.97


@pytest.mark.parametrize("state", [[0, math.nan, 0, 0], [0, 0, math.inf, 0], [0, 0, 0], "up", None])
def test_a_bad_state_is_refused(controller, state):
    with pytest.raises(ParameterError, match="state"):
        controller.step(state, 0.0)


@pytest.mark.parametrize(
    "options", [{"delay": -1}, {"delay": math.nan}, {"deadline": -1}, {"model": "freeflyer"}]
)
def test_a_bad_argument_is_refused_at_once(policy, options):
    with pytest.raises(ParameterError, match=next(iter(options))):
        CartpoleController(**{"model": policy, **options})


def test_the_controller_needs_neither_cvxpy_nor_pytorch():
    script = (
        "import sys; from coco_ros.systems.cartpole.controller import CartpoleController;"
        "CartpoleController(); assert not {'cvxpy', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_where_learning_misses_the_last_plan_is_the_guess(policy):
    # Every strategy is the one in which both walls touch throughout, which never holds.
    model = replace(policy.model, strategies=np.full_like(policy.model.strategies, 2))
    poor = coco_ros.Policy(model)
    steps = visits(CartpoleController(poor, deadline=None), np.array(DEMO_START))
    solved = [(state, command.result) for state, command, _ in steps if command.result]
    assert Counter(result.source for _, result in solved)["guess"] > len(solved) / 2
    for state, result in solved[1:]:
        assert result.cost <= 1.01 * poor.solve(x0=state, goal=np.zeros(4), mode="exact").cost
