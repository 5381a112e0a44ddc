"""Change the tableau's rows, keeping what `state` says of them true."""

import math

from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import add_into, add_scaled, copy, dot, fill, set_scaled
from coco_ros.runtime.kernel.tableau.state import FREE, Tableau

# Shares of a column's norm: what a cancelled entry leaves, and what curves a direction.
_CANCELLED, _CURVING = 1e-12, 1e-9


@inlined
def _claim(tableau: Tableau, level: int, j: int) -> int:
    """A row that the level may write direction j to."""
    if tableau.places[level, j] < tableau.firsts[level]:
        tableau.places[level, j] = tableau.tops[level]
        tableau.tops[level] += 1
    return unsigned(tableau.places[level, j])


@compiled
def read_column(tableau: Tableau, level: int, column: int, sign: float) -> float:
    """List the directions that move sign * column. Return the square of the free ones' shares."""
    places, pins = tableau.places[level], tableau.pins[level]
    noise, count, square = _CANCELLED * tableau.norms[column], unsigned(0), 0.0
    free_noise = 10.0 * noise * tableau.longest[level]
    for j in range(unsigned(tableau.size)):
        tableau.rooms[j] = sign * tableau.rows[places[j], unsigned(column)]
    # In a pass of its own, so that no store waits for a row to be fetched.
    for j in range(unsigned(tableau.size)):
        tableau.movers[count], tableau.shares[count] = j, tableau.rooms[j]
        count += unsigned(abs(tableau.rooms[j]) > noise)
    tableau.mover_count = count
    for i in range(count if free_noise else 0):
        if pins[tableau.movers[i]] == FREE:
            tableau.shares[i] *= abs(tableau.shares[i]) > free_noise
            square += tableau.shares[i] ** 2
    return square


@compiled
def find_heading(tableau: Tableau, level: int) -> None:
    """The mix of the free directions that moves the column just read most cheaply."""
    fill(tableau.heading, 0.0, tableau.width)
    for i in range(tableau.mover_count):
        if tableau.pins[level, tableau.movers[i]] == FREE:
            row = tableau.rows[tableau.places[level, tableau.movers[i]]]
            add_scaled(tableau.heading, tableau.shares[i], row, tableau.width)


@compiled
def turn_free(tableau: Tableau, level: int, column: int, square: float) -> int:
    """Reflect the free directions so that one is the heading, and no other moves the column."""
    pins, chosen, share = tableau.pins[level], 0, 0.0
    for i in range(tableau.mover_count):
        if pins[tableau.movers[i]] == FREE and abs(tableau.shares[i]) > abs(share):
            chosen, share = signed(tableau.movers[i]), tableau.shares[i]
    length, mirror = math.copysign(math.sqrt(square), share), tableau.scratch
    add_into(
        mirror, tableau.heading, length, tableau.rows[tableau.places[level, chosen]], tableau.width
    )
    inverse = -1.0 / (square + length * share)
    for i in range(tableau.mover_count):
        j = tableau.movers[i]
        if pins[j] == FREE and j != chosen and tableau.shares[i] != 0.0:
            old = tableau.rows[tableau.places[level, j]]
            new = tableau.rows[_claim(tableau, level, j)]
            add_into(new, old, inverse * tableau.shares[i], mirror, tableau.width)
            new[column] = tableau.shares[i] = 0.0
    copy(tableau.rows[_claim(tableau, level, chosen)], tableau.heading, tableau.width)
    return chosen


@compiled
def pin(tableau: Tableau, level: int, chosen: int, column: int, sign: float) -> None:
    """Make one direction the only one that moves the column just read."""
    old = tableau.rows[tableau.places[level, chosen]]
    own, norm = tableau.rows[_claim(tableau, level, chosen)], tableau.norms[column]
    set_scaled(own, norm / old[column], old, tableau.width)
    own[column], tableau.pins[level, chosen], factor = norm, column, -sign / norm
    for i in range(tableau.mover_count):
        j = tableau.movers[i]
        if j != chosen and tableau.shares[i] != 0.0:
            old = tableau.rows[tableau.places[level, j]]
            new = tableau.rows[_claim(tableau, level, j)]
            add_into(new, old, factor * tableau.shares[i], own, tableau.width)
            new[column] = 0.0


@compiled
def curvature_of(tableau: Tableau, level: int, j: int) -> float:
    row, curvature, is_curved = tableau.rows[tableau.places[level, j]], 0.0, False
    for column in range(tableau.square_count):
        bend = tableau.curvatures[column] * row[column] * row[column]
        curvature += bend
        is_curved |= (bend > 0.0) & (abs(row[column]) > _CURVING * tableau.norms[column])
    return curvature if is_curved else 0.0


@compiled
def release(tableau: Tableau, level: int, j: int, curvature: float) -> float:
    """Free a curved direction, whose rate includes its column's slope. Return its new rate."""
    pins, rates, bends = tableau.pins[level], tableau.rates[level], tableau.scratch
    old, scale = tableau.rows[tableau.places[level, j]], 1.0 / math.sqrt(curvature)
    row, length = tableau.rows[_claim(tableau, level, j)], 0.0
    set_scaled(row, scale, old, tableau.width)
    for k in range(tableau.size):
        length = max(length, abs(row[tableau.owns[k]]) * tableau.weights[tableau.owns[k]])
    tableau.longest[level] = max(tableau.longest[level], length)
    squares = tableau.square_count
    fill(bends, 0.0, squares)
    for column in range(squares):
        bends[column] = tableau.curvatures[column] * row[column]
    rate: float = scale * rates[j]
    pins[j], rates[j] = FREE, 0.0
    for k in range(tableau.size):
        if pins[k] != FREE:
            old = tableau.rows[tableau.places[level, k]]
            share = dot(old, bends, squares)
            if abs(share) * length > 10.0 * _CANCELLED:
                add_into(tableau.rows[_claim(tableau, level, k)], old, -share, row, tableau.width)
                rates[k] -= share * rate
    return rate
