"""The controller on the built-in plant, for training and timing where there is no simulator."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from coco_ros.systems.cartpole.controller import CartpoleController, Command, LqrController
from coco_ros.systems.cartpole.physics import Array, State, advance
from coco_ros.systems.cartpole.runs import is_settled, time_allowed


class Visit(NamedTuple):
    """One control step, and the wall time of the whole call."""

    state: Array
    command: Command
    seconds: float


def visits(
    controller: CartpoleController | LqrController, start: State, duration: float | None = None
) -> Iterator[Visit]:
    """Each step from `start`, up to the first at which the pole has settled or fallen."""
    controller.reset()
    state = np.array(start, dtype=np.float64)
    duration = duration or time_allowed(controller.plant)
    for time in np.arange(0.0, duration, controller.period).tolist():
        began = perf_counter()
        command = controller.step(state, time)
        yield Visit(state, command, perf_counter() - began)
        if is_settled(state, controller.plant) or command.source == "fallen":
            return
        state = advance(controller.plant, state, command.force, controller.period)
