"""A comparison as JSON data, and that data as Markdown."""

import contextlib
import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from coco_ros.bench.comparison import PEERS, Comparison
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
        (f"`{rival}`", *(f"{_rounded(known[key])}×" if key in known else "-" for key in _RATIOS))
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


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Padded, so that it also reads well in a terminal."""
    lines = [heads, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "\n".join(
        f"| {' | '.join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])} |"
        for first, *rest in lines
    )


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{_rounded(scale * seconds)} {unit}"


def plain(text: str) -> str:
    """A user's words, kept from being read as Markdown or HTML."""
    return re.sub(r"([\\`*<>\[\]|&])", r"\\\1", " ".join(text.split()))


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.3g}"


def format_share(value: float | None) -> str:
    """Rounded down, so that 100% means all."""
    return "-" if value is None else f"{int(value * 1000 + 1e-9) / 10:g}%"
