"""The rig's noise, delay and record."""

import json

import numpy as np
import pytest

from coco_ros.sim.loop import Disturbances, Rig
from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.plant import Flyer


def rig_with(**disturbances):
    return Rig(MujocoPlant(Flyer(mass=2.0)), 2, Disturbances(**disturbances))


@pytest.mark.parametrize("delay", [0.0, 0.013, 0.05, 0.125])
def test_each_command_acts_exactly_one_delay_later_and_the_log_says_so(delay):
    rig = rig_with(delay=delay)
    for step in range(6):
        list(rig.command([step + 1, 0], 0.05))
    log = json.loads(rig.finish("timeout").to_json())
    times, states, forces = (np.array(log[key]) for key in ("times", "states", "forces"))

    assert len(times) == len(states) == len(forces)
    assert (times[0], times[-1]) == (0, 0.3)
    assert 0 < np.diff(times).min() <= np.diff(times).max() < 0.02
    expected = np.maximum(np.floor((times[:-1] - delay) / 0.05 + 1e-6) + 1, 0)
    assert forces[:-1, 0].tolist() == expected.tolist()
    assert np.diff(states[:, 2]) == pytest.approx(forces[:-1, 0] / 2 * np.diff(times))


def test_noise_is_seeded_and_touches_only_measured_positions():
    rig = rig_with(position_noise=0.005, seed=3)
    measured = np.array([rig.measure() for _ in range(2000)])
    assert measured.std(axis=0) == pytest.approx([0.005, 0.005, 0, 0], rel=0.1)
    assert not rig.plant.state.any()
    assert rig_with(position_noise=0.005, seed=3).measure().tolist() == measured[0].tolist()
