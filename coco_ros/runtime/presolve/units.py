"""A typical size for each variable's changes, so that no threshold depends on the user's units.

This is a guess, and a wrong one costs time or a proof, never correctness. Too large a unit does
more harm than too small a one, and limits such as ±1e9 are often careless; hence the cap.
"""

import numpy as np

from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program

_SMALLEST, _LARGEST = 2.0**-20, 2.0**10
_MAX_ROUNDS = 30
# A neighbour's unit is taken over if it is this near, or a damped chain would shrink step by step.
_ALIKE = 16.0


def _medians(places: Ints, values: Floats, count: int) -> Floats:
    """The lower median of the values for each place; NaN where there is none."""
    usable = np.isfinite(values) & (values > 0)
    places, values = places[usable], values[usable]
    order, counts = np.lexsort((values, places)), np.bincount(places, minlength=count)
    middles = (np.cumsum(counts) - counts + (counts - 1) // 2)[counts > 0]
    medians = np.full(count, np.nan)
    medians[counts > 0] = values[order[middles]]
    return medians


def _half_widths(program: Program) -> Floats:
    """Half of each row's range, where an opposite row or a cone's fixed head limits it."""
    row, variable, parameter, value = program.terms
    kinds, count = program.kinds, len(program.kinds)
    varies = (variable != NONE) | (parameter != NONE)
    offsets = np.bincount(row, value * ~varies, count)
    # Rows that are multiples of each other get one key.
    marks = [
        np.cos(seed * (variable + 2) + seed**2 * (parameter + 2) ** 1.5) for seed in (1.3, 2.9)
    ]
    sums = np.bincount(row, value * varies * marks[0], count)
    norms = np.bincount(row, np.abs(value) * varies * (2 + marks[1]), count)
    less = np.flatnonzero((kinds == Kind.LESS) & (program.owners == NONE) & (norms > 0))
    keys, group = np.unique(np.round(np.abs(sums[less]) / norms[less], 11), return_inverse=True)
    room = np.full((2, len(keys)), np.inf)
    np.minimum.at(room, ((sums[less] > 0).astype(int), group), -offsets[less] / norms[less])

    fixed_head = (kinds == Kind.TAIL) & (norms == 0)[program.cone_heads]
    widths = np.where(fixed_head, offsets[program.cone_heads], np.nan)
    widths[less] = room.sum(axis=0)[group] * norms[less] / 2
    return widths


def _spread(units: Floats, row: Ints, variable: Ints, size: Floats) -> None:
    """Give a variable without a unit the one that balances it against others in its rows."""
    for _ in range(_MAX_ROUNDS):
        np.clip(units, _SMALLEST, _LARGEST, out=units)
        known = ~np.isnan(units[variable])
        weights, neighbours = np.zeros((2, row.max(initial=0) + 1))
        np.maximum.at(weights, row[known], (size * units[variable])[known])
        np.maximum.at(neighbours, row[known], units[variable][known])
        reached = ~known & (weights[row] > 0)
        if not reached.any():
            return
        balanced, neighbour = weights[row[reached]] / size[reached], neighbours[row[reached]]
        alike = np.abs(np.log(balanced / neighbour)) <= np.log(_ALIKE)
        found = _medians(variable[reached], np.where(alike, neighbour, balanced), len(units))
        np.copyto(units, found, where=np.isnan(units))


def find_units(program: Program, lower: Floats, upper: Floats) -> Floats:
    """A power of two for each variable, from the best evidence that there is for it."""
    row, variable, parameter, value = program.terms
    count = program.variable_count
    plain = (variable != NONE) & (parameter == NONE) & ~np.isin(variable, program.booleans)
    plain &= np.abs(value) > 1e-100
    row, variable, size = row[plain], variable[plain], np.abs(value[plain])
    squared = program.kinds[row] == Kind.SQUARE
    by_curvature = 1 / _medians(variable[squared], size[squared], count)
    if squared.any():
        by_curvature /= np.exp(np.nanmean(np.log(by_curvature)))
    by_box = np.where((upper - lower > _SMALLEST) & (upper - lower < np.inf), upper - lower, np.nan)
    by_limits = _medians(variable, _half_widths(program)[row] / size, count)

    linked = (program.kinds[row] <= Kind.TAIL) | squared
    units = np.full(count, np.nan)
    for evidence in (np.where(by_box < by_limits, by_box, by_limits), by_box, by_curvature):
        np.copyto(units, evidence, where=np.isnan(units))
        _spread(units, program.cone_heads[row[linked]], variable[linked], size[linked])
    units = np.nan_to_num(units, nan=1.0).clip(_SMALLEST, _LARGEST)
    units[program.integers] = np.maximum(units[program.integers], 1.0)
    units[program.booleans] = 1.0
    return np.asarray(2.0 ** np.round(np.log2(units)))


def row_sizes(program: Program, units: Floats) -> Floats:
    """How much each row changes when each of its variables changes by a unit."""
    row, variable, _, value = program.terms
    sizes = np.bincount(row, np.abs(value) * np.append(units, 0.0)[variable], len(program.kinds))
    return sizes.astype(np.float64)


def row_scale(program: Program, units: Floats) -> float:
    """The size of the smallest linear constraint, if that is below 1."""
    sizes = row_sizes(program, units)[program.rows_of(Kind.LESS, Kind.EQUAL)]
    return float(sizes[sizes > 0].min(initial=1.0))


def _prices(program: Program, units: Floats) -> tuple[Ints, Ints, Floats]:
    """The variable, parameter and size of each term of the linear cost."""
    row, variable, parameter, value = program.terms
    priced = (program.kinds[row] == Kind.COST) & (variable != NONE)
    return variable[priced], parameter[priced], np.abs(value[priced]) * units[variable[priced]]


def cost_scale(program: Program, units: Floats) -> float:
    """The size of the cost without its penalties, if that is below 1."""
    weights = np.bincount(program.terms.row, np.abs(program.terms.value), len(program.kinds))
    squares = row_sizes(program, units)[program.rows_of(Kind.SQUARE)] ** 2
    terms = np.append(_prices(program, units)[2], weights[program.rows_of(Kind.WEIGHT)] * squares)
    typical = _medians(np.zeros(len(terms), dtype=np.int64), terms, 1)[0]
    return float(np.clip(typical * len(terms), 1e-6, 1.0)) if typical > 0 else 1.0


def pivot_weights(program: Program, units: Floats) -> Floats:
    """How fit each variable is to be eliminated: a penalised slack would spread its weight."""
    variable, parameter, prices = _prices(program, units)
    prices = np.where(parameter == NONE, prices, np.inf)
    weights = np.ones(len(units))
    weights[variable[prices >= 0.01 * prices.max(initial=0.0)]] = 0.01
    return weights
