"""The commands of `coco bench` that time the controllers and the node."""

from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import typer

import coco_ros
from coco_ros.cli.demo import ros_graph

_INTERVALS = 10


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

    from coco_ros.bench.robots.steps import compare_with_lqr, time_steps
    from coco_ros.systems.cartpole.controller import CartpoleController
    from coco_ros.systems.cartpole.runs import Run, random_start, read_runs, time_allowed

    rng = np.random.default_rng(seed)
    controller = CartpoleController(model)
    plant = controller.plant
    drawn = (random_start(rng, plant) for _ in range(runs))
    seconds = time_allowed(plant)
    trials = (
        read_runs(file, plant) if file else [Run(start=tuple(s), duration=seconds) for s in drawn]
    )
    print(time_steps(controller, trials))
    if picture:
        print(compare_with_lqr(controller, trials, picture))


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
    moving: Annotated[
        int, typer.Option(min=0, max=12, help="Moving discs in each random scene.")
    ] = 0,
) -> None:
    """Time the free-flyer's replans, and compare search, learning, the last plan and Gurobi."""
    import numpy as np

    from coco_ros.bench.robots.replans import report_replans
    from coco_ros.bench.robots.traffic import fresh_scenes
    from coco_ros.systems.freeflyer.scene import read_scenes
    from coco_ros.systems.freeflyer.world.random_scenes import random_scene

    rng = np.random.default_rng(seed)
    drawn = fresh_scenes(seed, moving) if moving else (random_scene(rng) for _ in range(runs))
    scenes = list(islice(read_scenes(file) if file else drawn, runs))
    if thrust is not None:
        scenes = [replace(scene, robot=replace(scene.robot, thrust=thrust)) for scene in scenes]
    print(report_replans(scenes, coco_ros.load(model)))


def traffic_scenes(
    runs: Annotated[int, typer.Option(min=1, help="How many.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="Seeds them.")] = 1,
) -> None:
    """Print fresh traffic scenes for `coco simulate`, one a line, each with its known_time."""
    from coco_ros.bench.robots.traffic import as_line, fresh_scenes

    for scene in islice(fresh_scenes(seed), runs):
        print(as_line(scene))


def node(
    seconds: Annotated[float, typer.Option(min=1, max=86400, help="How long to run.")] = 30.0,
    bursts: Annotated[bool, typer.Option(help="Send 500 Hz for one second in five.")] = False,
    scan: Annotated[bool, typer.Option(help="Send a 1,080-beam scan at 40 Hz.")] = False,
    points: Annotated[
        int, typer.Option(min=0, max=2_000_000, help="Send a cloud of this many points at 10 Hz.")
    ] = 0,
    map_cells: Annotated[
        int, typer.Option(min=0, max=4000, help="Send a map with this many cells a side.")
    ] = 0,
) -> None:
    """Time the real freeflyer_planner's commands and trajectories, for states at 50 Hz."""
    with ros_graph() as graph:
        from coco_ros.bench.robots.latency import Interval, measure
        from coco_ros.bench.robots.load import Load
        from coco_ros.bench.tables import SPREAD, spread, table

        parts, load = {}, Load(scan, points, map_cells)
        intervals = measure(graph, seconds / _INTERVALS, _INTERVALS, bursts, load)
        for number, part in enumerate(intervals, 1):
            parts[until := f"{seconds * number / _INTERVALS:g}"] = part
            typer.echo(f"{until} of {seconds:g} s", err=True)
    states, commands, plans, memory = zip(*parts.values(), strict=True)
    parts["all"] = Interval(sum(states), [*chain(*commands)], [*chain(*plans)], max(memory))
    tables = []
    for answers in ("commands", "plans"):
        rows = []
        for name, part in parts.items():
            times, size = getattr(part, answers), f"{part.memory / 1e6:.1f} MB"
            rows.append([name, str(part.states), str(len(times)), *spread(times), size])
        tables.append(table(["Up to (s)", "States", answers.title(), *SPREAD, "Memory"], rows))
    print(*tables, sep="\n\n")
