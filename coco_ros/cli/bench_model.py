"""`coco bench model-planner`: what the node adds to a plain round trip."""

from pathlib import Path
from typing import Annotated

import typer

import coco_ros
from coco_ros.cli.demo import ros_graph

_PAUSE = 0.005  # Seconds; both nodes are idle again before the next state.


def model_planner(
    model: Annotated[
        Path | None, typer.Option(help="A model of the gallery's walls.py; else a quick one.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Closed loops of 100 steps.")] = 20,
) -> None:
    """Time model_planner from state to command, beside a plain rclpy node, in closed loop."""
    coco_ros.Problem  # noqa: B018 (explains a missing CVXPY)
    import numpy as np

    from coco_ros.bench.tables import SPREAD, spread, table

    with ros_graph() as graph:
        from coco_ros.bench.robots.round_trip import drive, quick_model

        model = model or quick_model(graph.folder)
        states, *parts = zip(*drive(graph, model, runs, _PAUSE), strict=True)
    plain, planner, solves = ([seconds for run in part for seconds in run] for part in parts)
    rows = {"A plain rclpy node": plain, "model_planner": planner, "Its solve alone": solves}
    print(table(["", "Steps", *SPREAD], ([k, f"{len(v):,}", *spread(v)] for k, v in rows.items())))
    added = 1e3 * (np.median(planner) - np.median(plain))
    print(f"model_planner adds {added:.2f} ms at the median, its solve included")
    print(f"the states ended within {max(np.abs(run[-1]).max() for run in states):.2g} of upright")
