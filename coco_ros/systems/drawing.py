"""What the systems' pictures share. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import FileError, UnavailableError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, GREY, ORANGE, PURPLE = "#1f6fb2", "#59626b", "#d9480f", "#8e44ad"
STILLS = (".png", ".svg", ".pdf")


def check_suffix(path: str | Path, *suffixes: str) -> None:
    """Raise FileError unless the name ends with one of `suffixes`."""
    if Path(path).suffix.lower() not in suffixes:
        raise FileError(f"cannot draw {path}; end its name with {' or '.join(suffixes)}")


def new_figure(width: float, height: float) -> Figure:
    """A figure of that size in inches, which needs no display. Raises UnavailableError."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise UnavailableError("drawing needs Matplotlib: pip install '.[simulation]'") from None
    return Figure(figsize=(width, height), layout="constrained")


def evenly_timed(times: NDArray[np.float64], count: int) -> list[int]:
    """Up to `count` rows, evenly spaced in time from the first to the last."""
    rows = np.searchsorted(times, np.linspace(times[0], times[-1], count))
    return sorted(set(rows.tolist()))
