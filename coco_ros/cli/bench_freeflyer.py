"""`coco bench freeflyer-replans`: the free-flyer controller's speed, and what learning adds."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import typer


def freeflyer_replans(
    file: Annotated[
        str | None, typer.Argument(help="Scenes, as `coco simulate` reads them; else random ones.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="Fly at most this many scenes.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the random scenes.")] = 1,
    thrust: Annotated[
        float | None, typer.Option(help="Replaces the scenes' (N). Weak robots plan harder.")
    ] = None,
    model: Annotated[str, typer.Option(help="A shipped model's name, or a file.")] = "freeflyer",
) -> None:
    """Time the free-flyer's replans, and compare its plans with and without the classifier."""
    import numpy as np
    from rich.console import Console
    from rich.table import Table

    import coco_ros
    from coco_ros.bench import replans
    from coco_ros.runtime.model import Model
    from coco_ros.runtime.policy import Policy
    from coco_ros.systems.freeflyer.scene import read_scenes
    from coco_ros.systems.freeflyer.world.random_scenes import random_scene

    rng = np.random.default_rng(seed)
    scenes = read_scenes(file)[:runs] if file else [random_scene(rng) for _ in range(runs)]
    if thrust is not None:
        scenes = [replace(scene, robot=replace(scene.robot, thrust=thrust)) for scene in scenes]
    learned = coco_ros.load(model)
    search = Policy(Model(learned.program))

    timed = replans.time_replans(scenes, learned)
    times = Table("obstacles", "replans", "median (ms)", "99th percentile (ms)", "slowest (ms)")
    for name, seconds in (("as given", timed.seconds), ("ten times", timed.crowded_seconds)):
        figures = 1e3 * np.percentile(seconds, [50, 99, 100])
        times.add_row(name, str(len(seconds)), *(f"{figure:.3f}" for figure in figures))

    optima, solves = replans.solve_exactly(timed.problems, search)
    proven = np.isfinite(optima)
    plans = Table("replans", "mode", "classifier", "within 1% at 2 ms", "median (ms)", "99th (ms)")
    for name, chosen in (("all", proven), ("that branch", proven & (solves > 1))):
        problems = [timed.problems[index] for index in np.flatnonzero(chosen)]
        for mode in ("fast", "exact") if problems else ():
            for label, policy in (("with", learned), ("without", search)):
                share, *spent = replans.judge(problems, optima[chosen], policy, mode)
                cells = f"{share:.2%}", *(f"{1e3 * figure:.3f}" for figure in spent)
                plans.add_row(f"{len(problems)} {name}", mode, label, *cells)
    Console().print(times, plans, f"{(~proven).sum()} replans had no proven optimum to judge by")
