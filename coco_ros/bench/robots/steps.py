"""How long the cart-pole controller takes in closed loop, and how it compares with LQR."""

from collections import defaultdict
from pathlib import Path

from coco_ros.bench.tables import SPREAD, spread, table
from coco_ros.systems.cartpole.controller import CartpoleController, LqrController
from coco_ros.systems.cartpole.runs import Run, is_settled
from coco_ros.systems.cartpole.visits import visits


def time_steps(controller: CartpoleController, trials: list[Run]) -> str:
    seconds: dict[str, list[float]] = defaultdict(list)
    settled = 0
    for trial in trials:
        for visit in visits(controller, trial.start, trial.duration):
            seconds["all"].append(visit.seconds)
            seconds[visit.command.source].append(visit.seconds)
        settled += is_settled(visit.state, controller.plant)

    rows = [[source, str(len(times)), *spread(times)] for source, times in sorted(seconds.items())]
    return f"{table(['Source', 'Steps', *SPREAD], rows)}\n\n{settled} of {len(trials)} runs settled"


def compare_with_lqr(controller: CartpoleController, trials: list[Run], picture: Path) -> str:
    """Needs MuJoCo and Matplotlib."""
    from coco_ros.sim.cartpole import balance
    from coco_ros.sim.mujoco_plant import MujocoPlant
    from coco_ros.sim.plant import CartPole
    from coco_ros.systems.cartpole.plot import plot_comparison

    laws: dict[str, CartpoleController | LqrController] = {
        "Saturated LQR": LqrController(controller.plant),
        "Contact MPC": controller,
    }
    plant, panels = MujocoPlant(CartPole(controller.plant)), {}
    for name, law in laws.items():
        logs = [balance(trial, law, plant) for trial in trials]
        recovered = sum(log.outcome == "reached" for log in logs)
        title = f"{name}: {recovered} of {len(logs)} recover"
        panels[title] = [(log.times, log.states) for log in logs]
    plot_comparison(panels, picture, controller.plant)
    return "\n".join(f"{title} in MuJoCo" for title in panels)
