"""A comparison as JSON data, and that data as Markdown."""

import contextlib
import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from coco_ros.bench.comparison import PEERS, Comparison
from coco_ros.bench.tables import duration, format_share, plain, rounded, table
from coco_ros.bench.trials import speed_up, sum_up

_PACKAGES = ("coco_ros", "numba", "gurobipy", "mosek", "daqp", "pyscipopt", "cvxpy", "torch")
_RATIOS = {"fast_median": ("fast", 50), "fast_p99": ("fast", 99), "exact_median": ("exact", 50)}
_COLUMNS = (
    *("Method", "Cases", "Feasible", "Of those, within 0.1%", "Worst gap", "Infeasible, proven"),
    *("Wrong claims", "Convex solves", "Median", "99th percentile"),
)


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    load = f"load average {os.getloadavg()[0]:.1f} at the start"
    return f"{processor}, {os.cpu_count()} cores, {load}. {', '.join(versions)}."


def as_data(comparison: Comparison) -> dict[str, Any]:
    trials = comparison.trials
    rivals = [name for name in (*PEERS, "paper", "search") if name in trials]
    return {
        "name": comparison.model.program.name,
        "methods": {name: sum_up(trial)._asdict() for name, trial in trials.items()},
        "speed_ups": {
            rival: {
                ratio: speed_up(trials[mode], trials[rival], percentile)
                for ratio, (mode, percentile) in _RATIOS.items()
                if mode in trials
            }
            for rival in rivals
        },
        "setups": comparison.setups,
        "skipped": comparison.skipped,
    }


def as_markdown(data: dict[str, Any]) -> str:
    rows = [
        (
            f"`{name}`",
            f"{figures['cases']:,}",
            format_share(figures["feasible"]),
            format_share(figures["near_optimal"]),
            "-" if figures["worst_gap"] is None else f"{figures['worst_gap']:.3%}",
            f"{figures['infeasible_proven']} of {figures['infeasible_cases']}",
            str(figures["wrong_claims"]),
            f"{figures['convex_solves']:.1f}",
            duration(figures["median_seconds"]),
            duration(figures["p99_seconds"]),
        )
        for name, figures in data["methods"].items()
    ]
    parts = [f"### {plain(data['name'])}", table(_COLUMNS, rows)]
    ratios = [
        (f"`{rival}`", *(f"{rounded(known[key])}×" if key in known else "-" for key in _RATIOS))
        for rival, known in data["speed_ups"].items()
        if known
    ]
    if ratios:
        heads = ("Speed-up over", "`fast`, median", "`fast`, 99th percentile", "`exact`, median")
        parts.append(table(heads, ratios))
    notes = [
        f"- `{name}` used the first of these set-ups, by median: "
        + "; ".join(f"{key} {duration(medians[key])}" for key in sorted(medians, key=medians.get))
        + "."
        for name, medians in data["setups"].items()
    ]
    notes += [f"- `{name}` did not run: {plain(why)}." for name, why in data["skipped"].items()]
    return "\n\n".join([*parts, "\n".join(notes)] if notes else parts)
