"""Figures as Markdown tables."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

SPREAD = ("Median", "99th percentile", "Slowest")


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
    return f"{rounded(scale * seconds)} {unit}"


def plain(text: str) -> str:
    """A user's words, kept from being read as Markdown or HTML."""
    return re.sub(r"([\\`*<>\[\]|&])", r"\\\1", " ".join(text.split()))


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.3g}"


def format_share(value: float | None) -> str:
    """Rounded down, so that 100% means all."""
    return "-" if value is None else f"{int(value * 1000 + 1e-9) / 10:g}%"


def spread(seconds: Sequence[float]) -> list[str]:
    """The cells under SPREAD."""
    return [*map(duration, np.percentile(seconds, [50, 99, 100]))] if len(seconds) else ["-"] * 3
