"""A free-flyer's closed loop on an exact point mass, with a hook at each step."""

import math
from typing import NamedTuple

import numpy as np

STEP = 0.02


class Flight(NamedTuple):
    times: np.ndarray
    states: np.ndarray
    forces: np.ndarray
    phases: list

    @property
    def fuel(self):
        return np.hypot(*self.forces.T).sum() * STEP

    @property
    def speeds(self):
        return np.hypot(*self.states[:, 2:].T)

    def distances(self, point):
        return np.hypot(*(self.states[:, :2] - point).T)

    @property
    def arrival(self):
        return self.times[-1] if self.phases[-1] == "arrived" else math.inf


def fly(controller, start, seconds, each_step=None, push=(0, 0), to_the_end=False, mass=None):
    """Until it arrives, unless `to_the_end`. `push` is a force, or a function of the time."""
    state, rows = np.append(start, (0.0, 0.0))[:4], []
    for time in np.arange(0, seconds, STEP).tolist():
        if each_step:
            each_step(time, state)
        command = controller.step(state, time)
        outside = push(time) if callable(push) else push
        gained = (command.force + outside) / (mass or controller.robot.mass) * STEP
        state = state + np.append((state[2:] + gained / 2) * STEP, gained)
        rows.append((time, state, command.force, command.phase.value))
        if command.phase.value == "arrived" and not to_the_end:
            break
    times, states, forces, phases = zip(*rows, strict=True)
    return Flight(np.array(times), np.array(states), np.array(forces), list(phases))
