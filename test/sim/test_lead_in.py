"""Joint forces alone bring the cart-pole to its start, through the delay of a bridge."""

import numpy as np
import pytest
from cartpoles import LIGHT, SHORT

from coco_ros.sim.gazebo.lead_in import LeadIn
from coco_ros.sim.stage import Stage
from coco_ros.systems.cartpole.plant import SHIPPED


@pytest.mark.parametrize("engine", ["mujoco", "dart"])
@pytest.mark.parametrize(
    ("constants", "start"),
    [
        (SHIPPED, [0.1, -0.07, -0.9, -0.5]),
        (SHIPPED, [-0.3, 0.1, 0.4, 0.2]),
        (SHIPPED, [0.45, -0.07, 0.0, 0.0]),
        (SHORT, [0.1, -0.2, 0.5, -0.6]),
        (LIGHT, [0.1, -0.2, 0.4, -0.4]),
    ],
)
def test_it_holds_until_released_and_lets_go_at_the_start(open_engine, engine, constants, start):
    plant = open_engine(engine, Stage.for_cart_pole([0, 0, 0, 0], plant=constants))
    lead_in = LeadIn(start, constants)
    late = np.zeros(2)
    while (forces := lead_in.forces(plant.state, plant.time, plant.time >= 6)) is not None:
        plant.advance(late, 0.005)
        late = forces
        assert plant.time < 15
    assert plant.time > 6
    assert plant.state == pytest.approx(start, abs=0.03)


def test_the_throw_lasts_as_many_steps_whenever_it_begins():
    start = np.array([0.2, 0.0, 0.85, -0.55])
    held = np.array([*(start[:2] - 0.1 * start[2:]), 0, 0])
    for first in range(300):
        lead_in = LeadIn(start)
        forces = [lead_in.forces(held, 0.01 * step, True) for step in range(first, first + 25)]
        assert sum(force is not None for force in forces) == 20
