"""The tableau: one row for each direction, which holds the change of every form along it.

A form is a *column* here. A direction is *pinned* to a column, which it alone moves and which
stands at a bound or a kink; or it is *free*, and moves no pinned column. In the inner product of
the cost's curvature, the free directions are orthonormal, and orthogonal to the pinned ones. With
a linear cost none is free, and this is the simplex tableau.

A level shares its parent's rows until it changes them, so going back up the search costs nothing.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import copy, padded, zeros
from coco_ros.runtime.kernel.plumbing.struct import (
    IndexTable,
    Indices,
    Integers,
    IntegerTable,
    Matrix,
    Struct,
    Vector,
)
from coco_ros.runtime.program import NONE, Kind, Program

FREE = NONE
# How far the tableau has been brought up to date.
UNUSABLE, STALE, HAS_MATRICES, HAS_CASE = range(4)

# Rows take up memory only as the search gets deep enough to use them.
_MAX_POOL_BYTES = 256 << 20


class Tableau(Struct):
    state: int
    declines: int  # whether it has found that it cannot serve this case
    size: int  # directions
    width: int  # columns
    square_count: int  # the first columns are those with a curvature

    # What the matrices fix. Coordinate j is one variable in units, and has a column of its own.
    is_hinge: Indices
    sources: Indices  # [coordinate]: its place in the plain slot
    owns: Indices  # [coordinate]: its column
    coordinates: Integers  # [column]: the coordinate that it belongs to, or NONE
    normals: Matrix  # [column, coordinate]
    norms: Vector  # [column]: its largest normal; its pinned direction moves it by this much
    weights: Vector  # the inverse of that
    sizes: Vector  # [column]: what its rounding is a share of
    curvatures: Vector
    own_prices: Vector

    # The cost is base + the sum over the columns, at their values v, of
    # price * (v - origin) + curvature * (v - centre)**2 / 2 + jump * max(v - kink, 0).
    origin: Vector  # x where the coordinates are zero
    origin_values: Vector
    extent: float
    conflicts: int
    base: float
    prices: Vector
    price_terms: float  # the size of the rates that prices and jumps add up to
    centres: Vector
    kinks: Vector
    jumps: Vector
    hinged: Indices  # the columns with a kink
    tolerances: Vector

    # One row a level; the last is where a cold solve starts.
    rows: Matrix
    places: IndexTable  # [level, direction]: its row
    firsts: Indices  # the level owns the rows from here
    tops: Indices  # up to here
    pins: IntegerTable  # [level, direction]: its column, or FREE
    stops: Matrix  # where that stands. At the start: -1 for its lower bound, 1 for its upper
    rates: Matrix  # the cost's rate along the direction, without its own column's jump
    slopes: Matrix  # [level, column]: the jump while it counts as above its kink, else 0
    start_noise: float  # positive if the start's rates hold for every case
    longest: Vector  # the longest that a free direction has been, in units

    # The level being solved.
    lows: Vector  # [column]: its bounds, or its kink if that comes first
    highs: Vector
    least: Vector  # [direction]: the rates at which its column stays where it is
    most: Vector
    estimate: float  # of the bound
    noise: float  # in a rate
    reach: float  # how far a direction without a bound is moved, in units
    mover_count: int
    movers: Indices  # the directions that move the column being pulled
    shares: Vector  # by how much
    rooms: Vector
    yields: Matrix  # see `rises`
    heading: Vector
    scratch: Vector
    multipliers: Vector  # [column]
    residual: Vector  # [coordinate]: what they leave of the cost's gradient


def suits(program: Program) -> bool:
    """Whether there is no cone, and a direction that no equality fixes and no square curves."""
    if (program.kinds == Kind.CONE).any():
        return False
    row, variable = program.terms[:2]
    kinds, always = program.kinds[row], program.owners[row] == NONE
    used = (variable != NONE) & (((kinds == Kind.EQUAL) & always) | (kinds == Kind.SQUARE))
    shape = (len(program.kinds), program.variable_count)
    places = (row[used].astype(np.int32), variable[used].astype(np.int32))
    return bool(structural_rank(sp.csr_matrix((np.ones(used.sum()), places), shape)) < shape[1])


def build_tableau(layout: Layout, directions: int, levels: int) -> Tableau:
    """With no directions it is never used."""
    is_hinge = np.isin(np.arange(layout.variable_count), layout.hinges.variables)
    size = max(directions - is_hinge.sum(), 0)
    spare = min(size, ((layout.own_forms == 0) & ~is_hinge).sum())
    width = padded(layout.column_count + spare) if size else 0
    depth = min(levels + 1, max(4, _MAX_POOL_BYTES // max(8 * size * width, 1)))
    by_column = "norms weights sizes curvatures own_prices origin_values prices centres kinks jumps"
    by_column += " tolerances lows highs heading scratch multipliers"
    by_direction = "sources owns least most movers shares rooms residual"
    return Tableau(
        state=STALE if size else UNUSABLE,
        square_count=layout.square_count,
        is_hinge=is_hinge,
        coordinates=np.zeros(width),
        normals=zeros(width, size),
        origin=zeros(layout.variable_count),
        hinged=layout.forms[layout.hinges.expressions],
        rows=zeros(depth * size, width),
        yields=zeros(3, size),
        slopes=zeros(levels + 1, width),
        **{name: zeros(width) for name in by_column.split()},
        **{name: zeros(size) for name in by_direction.split()},
        **{name: np.zeros(levels + 1) for name in ("firsts", "tops", "longest")},
        **{name: np.zeros((levels + 1, size)) for name in ("places", "pins")},
        **{name: zeros(levels + 1, size) for name in ("stops", "rates")},
    )


@compiled
def inherit_rows(tableau: Tableau, level: int, parent: int) -> None:
    for j in range(tableau.size):
        tableau.places[level, j] = tableau.places[parent, j]
    for j in range(tableau.size):
        tableau.pins[level, j] = tableau.pins[parent, j]
    copy(tableau.stops[level], tableau.stops[parent], tableau.size)
    copy(tableau.rates[level], tableau.rates[parent], tableau.size)
    copy(tableau.slopes[level], tableau.slopes[parent], tableau.width)
    tableau.longest[level] = tableau.longest[parent]
