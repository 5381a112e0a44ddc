"""Joint forces alone bring the cart-pole to its start, through the delay of a bridge."""

import numpy as np
import pytest

from coco_ros.sim.gazebo.lead_in import LeadIn
from coco_ros.sim.stage import Stage


@pytest.mark.parametrize("engine", ["mujoco", "dart"])
@pytest.mark.parametrize(
    "start", [[0.1, -0.07, -0.9, -0.5], [-0.3, 0.1, 0.4, 0.2], [0.45, -0.07, 0.0, 0.0]]
)
def test_it_holds_until_released_and_lets_go_at_the_start(open_engine, engine, start):
    plant, lead_in = open_engine(engine, Stage.for_cart_pole([0, 0, 0, 0])), LeadIn(start)
    late = np.zeros(2)
    while (forces := lead_in.forces(plant.state, plant.time, plant.time >= 6)) is not None:
        plant.advance(late, 0.005)
        late = forces
        assert plant.time < 15
    assert plant.time > 6
    assert plant.state == pytest.approx(start, abs=0.03)
