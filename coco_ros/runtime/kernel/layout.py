"""A program's rows, arranged for the kernel.

Many rows differ only in sign, scale and offset: every face of every obstacle bounds the same
few positions. Each distinct left-hand side is one *form*, and a row's value is
scale * form + offset. Imposing a row then only tightens the bounds of its form.
"""

import numpy as np

from coco_ros.runtime.kernel.forms import Sides
from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.kernel.plumbing.struct import (
    IndexTable,
    Indices,
    Integers,
    Matrix,
    Struct,
    Vector,
)
from coco_ros.runtime.program import NONE, Floats, Ints


class Affine(Struct):
    """sums = constants + a sparse matrix times the parameters, and values = sums[sources].

    Values share a sum, as an obstacle's face stands in many rows.
    """

    values: Vector
    sources: Indices
    sums: Vector
    constants: Vector
    places: Indices
    parameters: Indices
    factors: Vector


class SwitchTable(Struct):
    """The big-M terms that are kept in the offsets; see `presolve.big_m` and `switches`."""

    rows: Indices  # each row that has any
    bases: Vector  # [row]: its offset while all are on
    starts: Indices  # [row]: its first switch
    variables: Indices
    choices: Indices
    offs: Indices
    changes: Vector


class HingeTable(Struct):
    """See `presolve.hinges`."""

    variables: Indices
    expressions: Indices  # a row whose value, without an offset, is the expression
    rows: IndexTable  # [hinge, line]
    scales: Matrix
    slopes: Matrix


class Layout(Struct):
    theta: Vector  # the parameters, then the values derived from them
    parameter_count: int
    variable_count: int
    offsets: Affine  # of each row
    coefficients: Affine  # of each term of each form
    varies: int  # whether parameters enter the constraint matrix or the curvature
    priced: int  # whether they enter the linear cost
    switches: SwitchTable
    hinges: HingeTable

    units: Vector  # of each variable
    inverse_units: Vector
    floors: Vector  # its bounds, whatever the parameters
    ceilings: Vector
    pivot_weights: Vector
    own_forms: Indices  # the form that is a multiple of it, or 0
    own_scales: Vector  # its value for a unit of that form
    form_sizes: Vector  # its change for a unit of each of its variables
    row_scale: float  # the size of the smallest constraint, if that is below 1
    cost_scale: float  # likewise of the cost

    # Form 0 is empty. The first `bounded_count` forms are those that can be bounded.
    bounded_count: int
    square_count: int  # for the tableau, the squared forms come first
    column_count: int  # and those of the hinges' lines after these
    form_count: int
    form_starts: Indices
    form_variables: Indices

    kinds: Indices
    forms: Indices
    scales: Vector
    ends: Indices  # the row after each row and its tail
    equalities: Indices  # these three always hold
    inequalities: Indices  # but for those that any value of one boolean meets
    fixed_cones: Indices
    static_lower: Vector  # [form]: from the inequalities with a constant offset
    static_upper: Vector
    varying: Indices  # the other inequalities
    optional_cones: Indices
    cone_choices: Indices  # the choice and alternative that impose each optional cone
    cone_alternatives: Indices
    requirements: Indices
    squares: Indices
    weights: Indices
    cost_row: int

    choice_starts: Indices
    alternative_starts: Indices  # the first row of each alternative
    booleans: Indices
    assigned: Integers  # the alternative imposed on each choice, or NONE
    allowed: Integers  # a bit for each alternative that the search has left it
    all_allowed: Integers
    sides: Sides
    hints: Indices  # the alternative of each choice that last held; tried first
    group_size: int
    integers: Indices
    integer_rows: Indices  # whose value, without an offset, is that integer


def affine(size: int, places: Ints, parameters: Ints, factors: Floats) -> Affine:
    """`values` starts as it is with every parameter at zero.

    Values with the same constant and the same single term share one sum, as a choice's rows do.
    """
    fixed, values = parameters == NONE, zeros(size)
    np.add.at(values, places[fixed], factors[fixed])
    places, parameters, factors = places[~fixed], parameters[~fixed], factors[~fixed]
    # A key is (constant, parameter, factor). A value with several terms gets one of its own.
    keys = np.column_stack([values[:size], np.full(size, NONE), np.zeros(size)])
    is_alone = np.bincount(places, minlength=size)[places] == 1
    keys[places, 1], keys[places, 2] = np.where(is_alone, parameters, NONE - 1 - places), factors
    _, firsts, sources = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sources, constants = sources.ravel(), zeros(len(firsts))
    constants[: len(firsts)], kept = values[firsts], firsts[sources[places]] == places
    return Affine(
        values=values,
        sources=sources,
        sums=zeros(len(firsts)),
        constants=constants,
        places=sources[places[kept]],
        parameters=parameters[kept],
        factors=factors[kept],
    )
