"""The paper's four panels for one problem: success, time, convex solves and cost."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.bench.comparison import PEERS
from coco_ros.bench.tables import format_share
from coco_ros.bench.trials import Trial, sum_up
from coco_ros.runtime.engine import MODES
from coco_ros.runtime.program import Floats, Program
from coco_ros.runtime.storage.files import atomic_path
from coco_ros.systems.drawing import BLUE, GREY, ORANGE, new_figure


def draw_panels(program: Program, trials: Mapping[str, Trial], path: Path) -> None:
    """Boxes span the quartiles, whiskers the 1st to 99th percentile, and dots are the rest."""
    figure = new_figure(11, 1.2 + 0.24 * len(trials))
    success, times, solves, costs = figure.subplots(1, 4, sharey=True)
    colours = [BLUE if name in MODES else ORANGE if name in PEERS else GREY for name in trials]
    shares = [sum_up(trial).feasible or 0.0 for trial in trials.values()]
    bars = success.barh(range(len(trials)), 100 * np.array(shares), color=colours, height=0.6)
    success.bar_label(bars, [format_share(share) for share in shares], padding=2, fontsize=8)
    success.set(xlim=(0, 122), xticks=range(0, 101, 25), xlabel="feasible (%)")

    for row, (trial, colour) in enumerate(zip(trials.values(), colours, strict=True)):
        gaps = trial.gaps[np.isfinite(trial.gaps)]
        _box(times, row, 1e3 * trial.seconds, colour)
        _box(solves, row, trial.convex_solves, colour)
        _box(costs, row, 100 * np.maximum(gaps, 0), colour)
    times.set(xscale="log", xlabel="wall time (ms)")
    solves.set_xscale("symlog", linthresh=1, linscale=0.4)
    solves.set(xlabel="convex solves", xlim=(-0.3, None))
    costs.set_xscale("symlog", linthresh=0.1, linscale=0.6)
    costs.set(xlabel="cost, worse than optimal by (%)", xlim=(-0.03, max(1, costs.get_xlim()[1])))
    success.set_yticks(range(len(trials)), list(trials))
    success.invert_yaxis()
    figure.suptitle(program.name, parse_math=False)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=90)


def _box(axes: Any, row: int, values: Floats, colour: str) -> None:
    if not len(values):
        return
    ends, quartiles = np.percentile(values, [1, 99]), np.percentile(values, [25, 75])
    outside = values[(values < ends[0]) | (values > ends[1])]
    axes.hlines([row, row], *np.column_stack([ends, quartiles]), colors=colour, linewidths=[1, 7])
    axes.plot(outside, np.full(len(outside), row), ".", color=colour, markersize=2)
    axes.plot(np.median(values), row, "|", color="black", markersize=10)
    axes.grid(axis="x", alpha=0.3)
