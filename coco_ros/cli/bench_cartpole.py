"""`coco bench cartpole-steps`: how long the cart-pole controller takes in closed loop."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from coco_ros.systems.cartpole.controller import CartpoleController
    from coco_ros.systems.cartpole.runs import Run


def cartpole_steps(
    file: Annotated[
        Path | None, typer.Argument(help="Starts, as `coco simulate` reads them; else random ones.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="How many random starts.")] = 500,
    seed: Annotated[int, typer.Option(min=0, help="Seeds them; training used 0.")] = 1,
    model: Annotated[str, typer.Option(help="A shipped model's name, or a file.")] = "cartpole",
    picture: Annotated[
        Path | None, typer.Option(help="Also compare with saturated LQR in MuJoCo, and draw both.")
    ] = None,
) -> None:
    """Time whole control steps of the cart-pole, by where the command came from."""
    import numpy as np
    from rich.console import Console
    from rich.table import Table

    from coco_ros.systems.cartpole.controller import CartpoleController
    from coco_ros.systems.cartpole.runs import Run, is_settled, random_start, read_runs
    from coco_ros.systems.cartpole.visits import visits

    rng = np.random.default_rng(seed)
    trials = read_runs(file) if file else [Run(start=tuple(random_start(rng))) for _ in range(runs)]
    controller = CartpoleController(model)
    seconds: dict[str, list[float]] = defaultdict(list)
    settled = 0
    for trial in trials:
        for visit in visits(controller, trial.start, trial.duration):
            seconds["all"].append(visit.seconds)
            seconds[visit.command.source].append(visit.seconds)
        settled += is_settled(visit.state)

    table = Table("source", "steps", "median (ms)", "99th percentile (ms)", "slowest (ms)")
    for source, times in sorted(seconds.items()):
        figures = 1e3 * np.percentile(times, [50, 99, 100])
        table.add_row(source, str(len(times)), *(f"{figure:.3f}" for figure in figures))
    Console().print(table, f"{settled} of {len(trials)} runs settled")
    if picture:
        _compare(controller, trials, picture)


def _compare(controller: CartpoleController, trials: list[Run], picture: Path) -> None:
    from coco_ros.sim.cartpole import balance
    from coco_ros.sim.mujoco_plant import MujocoPlant
    from coco_ros.sim.plant import CartPole
    from coco_ros.systems.cartpole.controller import LqrController
    from coco_ros.systems.cartpole.plot import plot_comparison

    laws: dict[str, CartpoleController | LqrController] = {
        "Saturated LQR": LqrController(),
        "Contact MPC": controller,
    }
    plant, panels = MujocoPlant(CartPole()), {}
    for name, law in laws.items():
        logs = [balance(trial, law, plant) for trial in trials]
        recovered = sum(log.outcome == "reached" for log in logs)
        title = f"{name}: {recovered} of {len(logs)} recover"
        panels[title] = [(log.times, log.states) for log in logs]
        typer.echo(f"{title} in MuJoCo")
    plot_comparison(panels, picture)
