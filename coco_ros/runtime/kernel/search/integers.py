"""Integer variables, which the search splits at a fractional value."""

import numpy as np

from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.program import NONE


@inlined
def integer_value(convex: Convex, level: int, integer: int) -> float:
    row = convex.layout.integer_rows[integer]
    value: float = convex.layout.scales[row] * convex.values[level, convex.layout.forms[row]]
    return value


@compiled
def limit_integer(convex: Convex, level: int, integer: int, least: float, most: float) -> None:
    row = convex.layout.integer_rows[integer]
    form, scale = convex.layout.forms[row], convex.layout.scales[row]
    # An integer's row comes last, so its form may have either sign.
    low, high = min(least / scale, most / scale), max(least / scale, most / scale)
    convex.lower[level, form] = max(convex.lower[level, form], low)
    convex.upper[level, form] = min(convex.upper[level, form], high)


@compiled
def fraction(convex: Convex, level: int, integer: int) -> float:
    """How far an integer is from whole; zero if a split there would leave its range as it is."""
    row, value = convex.layout.integer_rows[integer], integer_value(convex, level, integer)
    form, scale = convex.layout.forms[row], convex.layout.scales[row]
    ends = convex.lower[level, form] * scale, convex.upper[level, form] * scale
    below = np.floor(value)
    blur = 1e-14 * (1.0 + abs(below))
    splits = below + blur < max(ends) and below + 1.0 - blur > min(ends)
    return float(abs(value - np.rint(value))) if splits else 0.0


@compiled
def broken_integer(convex: Convex, level: int, tolerance: float) -> int:
    """The integer that is farthest from whole, counted on from the last choice; or NONE."""
    found, worst = NONE, tolerance
    for integer in range(len(convex.layout.integers)):
        distance = fraction(convex, level, integer)
        if distance > worst:
            found, worst = len(convex.layout.assigned) + integer, distance
    return found
