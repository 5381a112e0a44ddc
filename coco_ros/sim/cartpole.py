"""The cart-pole's closed loop, without ROS."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING

from coco_ros.sim.loop import Disturbances, Rig, RunLog
from coco_ros.systems.cartpole.runs import is_settled

if TYPE_CHECKING:
    from coco_ros.sim.plant import Plant
    from coco_ros.systems.cartpole.controller import CartpoleController, LqrController
    from coco_ros.systems.cartpole.plant import CartpolePlant
    from coco_ros.systems.cartpole.runs import Run


def balance(
    run: Run,
    controller: CartpoleController | LqrController,
    plant: Plant,
    disturbances: Disturbances | None = None,
) -> RunLog:
    """Drive the plant from the run's start until it has "reached" rest, "fell" or hit "timeout".

    The plant and the controller are reset first. `details["sources"]` counts the control steps
    by where their command came from.
    """
    plant.reset(run.start)
    controller.reset()
    rig = Rig(plant, 1, disturbances or Disturbances())
    sources: Counter[str] = Counter()
    outcome = _judge(plant, run, controller.plant)
    while not outcome:
        command = controller.step(rig.measure(), plant.time)
        sources[command.source] += 1
        for _ in rig.command(command.force, controller.period):
            if outcome := _judge(plant, run, controller.plant):
                break
    return rig.finish(outcome, sources=dict(sources))


def _judge(plant: Plant, run: Run, nominal: CartpolePlant) -> str | None:
    state = plant.state
    if is_settled(state, nominal):
        return "reached"
    if abs(state[1]) > math.pi / 2:
        return "fell"
    return "timeout" if plant.time >= run.duration else None
