"""One suite over every simulator, against the equations of motion integrated by SciPy."""

from contextlib import closing

import numpy as np
import pytest
from cartpoles import LIGHT, SHORT
from scipy.integrate import solve_ivp

from coco_ros.sim.plant import CartPole, Flyer
from coco_ros.sim.stage import Stage
from coco_ros.systems.cartpole.plant import SHIPPED

SIMULATORS = ["mujoco", "dart", pytest.param("gazebo", marks=pytest.mark.gazebo)]


@pytest.fixture(scope="module", params=SIMULATORS)
def cart_pole(request, open_engine):
    with closing(open_engine(request.param, Stage(CartPole(), np.zeros(4)))) as plant:
        yield plant


def cart_pole_rates(_, state, force, plant=SHIPPED):
    cart_mass, mass, length, _, _, wall, spring, damper, gravity = plant
    cart, angle, speed, spin = state
    x, z = length * np.sin(angle), length * np.cos(angle)
    tip, tip_speed = cart - x, speed - z * spin
    left = max(0, spring * (-tip - wall) - damper * tip_speed) if tip <= -wall else 0
    right = max(0, spring * (tip - wall) + damper * tip_speed) if tip >= wall else 0
    forces = [force + left - right - mass * x * spin**2, mass * gravity * x - z * (left - right)]
    inertia = [[cart_mass + mass, -mass * z], [-mass * z, mass * length**2]]
    return [speed, spin, *np.linalg.solve(inertia, forces)]


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize("plant", [SHORT, LIGHT], ids=["short", "light"])
def test_another_plant_follows_its_own_equations_and_rail(simulator, plant, open_engine):
    with closing(open_engine(simulator, Stage(CartPole(plant), np.zeros(4)))) as engine:
        for start in ([0, 0.02, 0, 0], [0.1, -0.2, 0.4, -0.2], [-0.15, 0.2, -0.3, 0.3]):
            engine.reset(start)
            engine.advance(0.2, 0.3)
            exact = solve_ivp(
                cart_pole_rates, (0, 0.3), start, args=(0.2, plant), max_step=1e-3, rtol=1e-8
            )
            assert engine.state == pytest.approx(exact.y[:, -1], abs=0.015, rel=0.03)
        reach = (plant.rail_limit - plant.wall_distance) / plant.pole_length
        engine.reset([plant.rail_limit - 0.01, np.arcsin(min(reach + 0.1, 1)), 0.5, 0])
        engine.advance(plant.force_limit, 0.04)
        assert engine.state[0] < plant.rail_limit + 1e-3


@pytest.mark.parametrize(
    "start",
    [
        pytest.param([0.0, 0.02, 0.0, 0.0], id="free"),
        pytest.param([0.1, -0.05, 0.8, 0.1], id="into the right wall"),
        pytest.param([-0.3, 0.06, -0.6, 0.3], id="into the left wall"),
        pytest.param([0.5, -0.05, 0.0, 0.0], id="from inside a wall"),
        pytest.param([-0.1, -0.55, 0.0, 0.0], id="at a large angle"),
    ],
)
def test_the_cart_pole_follows_the_nonlinear_equations(cart_pole, start):
    cart_pole.reset(start)
    assert cart_pole.state == pytest.approx(start, abs=1e-9)
    cart_pole.advance(0.5, 0.5)
    exact = solve_ivp(cart_pole_rates, (0, 0.5), start, args=(0.5,), max_step=2e-3, rtol=1e-8)
    assert cart_pole.time == 0.5
    assert cart_pole.state == pytest.approx(exact.y[:, -1], abs=0.015)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_wall_is_a_spring_of_100_newtons_a_metre(cart_pole, side):
    # With the pole held upright, the wall alone balances the push on the cart.
    cart_pole.reset([side * 0.5, 0, 0, 0])
    for _ in range(3000):
        _, angle, _, spin = cart_pole.state
        cart_pole.advance([side * 4.0, -side * 4.0 - 200 * angle - 30 * spin], 0.001)
    cart, angle, *rates = cart_pole.state
    assert rates == pytest.approx([0, 0], abs=1e-3)
    stiffness = 4.0 / (side * (cart - np.sin(angle)) - 0.5)
    print(f"{stiffness:.1f} N/m")
    assert stiffness == pytest.approx(100, rel=0.05)


def test_the_rail_stops_the_cart(cart_pole):
    cart_pole.reset([0.8, 0.4, 1.0, 0.0])
    cart_pole.advance(2.0, 0.3)
    assert cart_pole.state[0] == pytest.approx(0.9, abs=1e-3)


def test_a_run_does_not_depend_on_the_runs_before_it(cart_pole):
    ends = []
    for start in ([0.1, -0.05, 0.8, 0.1], [-0.5, 0.1, -1, 0], [0.1, -0.05, 0.8, 0.1]):
        cart_pole.reset(start)
        cart_pole.advance(-1.0, 0.6)
        ends.append(cart_pole.state)
    assert ends[2] == pytest.approx(ends[0], abs=1e-9)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_the_flyer_obeys_newton_on_both_axes(simulator, open_engine):
    start, force = np.array([3.0, -4.0, 0.1, -0.2]), np.array([2.0, 1.0])
    with closing(open_engine(simulator, Stage(Flyer(mass=8.0), start))) as plant:
        plant.advance(force, 1.5)
        plant.advance(force, 0.0)
        plant.advance(force, 0.5)
        assert plant.time == 2.0
        expected = [*(start[:2] + 2 * start[2:] + 2 * force / 8), *(start[2:] + 2 * force / 8)]
        assert plant.state == pytest.approx(expected, abs=5e-4)
