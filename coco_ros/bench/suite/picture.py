"""The speed-ups and the growth in one picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.bench.tables import rounded
from coco_ros.runtime.storage.files import atomic_path
from coco_ros.systems.drawing import BLUE, GREY, ORANGE, new_figure

Row = dict[str, Any]


def draw_suite(parts: Mapping[str, Sequence[Row]], path: Path) -> bool:
    """False if these parts hold nothing to draw."""
    speeds = [row for part in ("stored", "drawn") for row in parts.get(part, ()) if row["peer"]]
    growth = [row for row in parts.get("growth", ()) if any(s["seconds"] for s in row["sizes"])]
    layout = [["speed", "speed"]] * bool(speeds) + [["seconds", "bytes"]] * bool(growth)
    if not layout:
        return False
    heights = [1.3 + 0.4 * len(speeds)] * bool(speeds) + [3.2] * bool(growth)
    figure = new_figure(9, sum(heights))
    panels = figure.subplot_mosaic(layout, height_ratios=heights)  # type: ignore[arg-type]
    if speeds:
        _draw_speeds(panels["speed"], speeds)
    if growth:
        _draw_growth(panels["seconds"], growth, "seconds", 1e3, "time of one strategy (ms)")
        _draw_growth(panels["bytes"], growth, "bytes", 1e-6, "memory added (MB)")
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)
    return True


def _draw_speeds(axes: Any, rows: Sequence[Row]) -> None:
    """Bars start at 1×, so a loss points left."""
    for key, label, colour, offset in (
        ("fast", "trained, fast", BLUE, -0.2),
        ("exact", "untrained, exact", GREY, 0.2),
    ):
        # With both medians at their time limits, nothing is known of the ratio.
        known = {
            place: (row[key]["ratio"], "≥ " * row["peer"]["capped"] + "≤ " * row[key]["capped"])
            for place, row in enumerate(rows)
            if row[key] and not (row[key]["capped"] and row["peer"]["capped"])
        }
        if known:
            places, widths = np.array(list(known)), [ratio - 1 for ratio, _ in known.values()]
            bars = axes.barh(places + offset, widths, 0.38, left=1, color=colour, label=label)
            texts = [f"{sign}{rounded(ratio)}×" for ratio, sign in known.values()]
            axes.bar_label(bars, texts, padding=3, fontsize=8)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="times faster than the solver in brackets, by median")
    axes.set_xlim(min(1, axes.dataLim.xmin) / 3, max(1, axes.dataLim.xmax) * 10)
    axes.xaxis.set_major_formatter("{x:,g}×")
    axes.tick_params(which="minor", labelbottom=False)
    names = [f"{row['name']} ({row['peer']['name']})" for row in rows]
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="x", alpha=0.3)
    if axes.containers:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _draw_growth(axes: Any, rows: Sequence[Row], key: str, scale: float, label: str) -> None:
    steps = [size["steps"] for size in rows[0]["sizes"]]
    for row, colour in zip(rows, (BLUE, ORANGE, GREY), strict=False):
        values, ratio = (
            [scale * (size[key] or np.nan) for size in row["sizes"]],
            row[f"{key}_ratio"],
        )
        name = f"{row['name']}: {rounded(ratio)}×" if ratio else row["name"]
        axes.loglog(steps, values, "o-", color=colour, label=name)
    axes.set(xlabel="steps", ylabel=label)
    axes.set_xticks(steps, list(map(str, steps)))
    axes.set_xticks([], minor=True)
    axes.set_ylim(axes.dataLim.ymin / 3, axes.dataLim.ymax * 4)  # at least a decade
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelleft=False)
    axes.grid(alpha=0.3)
    axes.legend(title=f"{steps[-1]} over {steps[0]} steps", fontsize=8, title_fontsize=8)
