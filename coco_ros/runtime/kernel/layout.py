"""A program's rows, arranged for the kernel.

Many rows differ only in sign, scale and offset: every face of every obstacle bounds the same
few positions. Each distinct left-hand side is one *form*, and a row's value is
scale * form + offset. Imposing a row then only tightens the bounds of its form.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.kernel.plumbing.struct import Indices, Integers, Struct, Vector
from coco_ros.runtime.presolve.prepared import Prepared
from coco_ros.runtime.presolve.units import cost_scale, pivot_weights, row_scale
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Terms

Form = tuple[tuple[int, int, float], ...]  # (variable, parameter, value) of each term

# An integer with more values than this is searched by halving its range.
_FEW_VALUES = 3


class Affine(Struct):
    """values = constants + a sparse matrix times the parameters."""

    values: Vector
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


class Layout(Struct):
    theta: Vector  # the parameters, then the values derived from them
    parameter_count: int
    variable_count: int
    offsets: Affine  # of each row
    coefficients: Affine  # of each term of each form
    varies: int  # whether parameters enter the constraint matrix or the curvature
    priced: int  # whether they enter the linear cost
    switches: SwitchTable

    units: Vector  # of each variable
    inverse_units: Vector
    floors: Vector  # its bounds, whatever the parameters
    ceilings: Vector
    pivot_weights: Vector
    form_sizes: Vector  # its change for a unit of each of its variables
    row_scale: float  # the size of the smallest constraint, if that is below 1
    cost_scale: float  # likewise of the cost

    # Form 0 is empty. The first `bounded_count` forms are those that can be bounded.
    bounded_count: int
    form_count: int
    form_starts: Indices
    form_variables: Indices

    kinds: Indices
    forms: Indices
    scales: Vector
    ends: Indices  # the row after each row and its tail
    equalities: Indices  # these three always hold
    inequalities: Indices
    fixed_cones: Indices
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
    hints: Indices  # the alternative of each choice that last held; tried first
    group_size: int
    integers: Indices
    integer_rows: Indices  # whose value, without an offset, is that integer
    choice_integers: Integers  # the integer whose many values a choice lists, or NONE


def affine(size: int, places: Ints, parameters: Ints, factors: Floats) -> Affine:
    fixed = parameters == NONE
    constants, values = zeros(size), zeros(size)
    np.add.at(constants, places[fixed], factors[fixed])
    values[:] = constants
    return Affine(
        values=values,
        constants=constants,
        places=places[~fixed],
        parameters=parameters[~fixed],
        factors=factors[~fixed],
    )


def _find_forms(program: Program, order: Ints) -> tuple[list[Form], Ints, Floats]:
    """The distinct forms of these rows as they first appear, and each row's form and scale."""
    terms_of = defaultdict(list)
    wanted = np.isin(program.terms.row, order) & (program.terms.variable != NONE)
    for row, *term in zip(*(column[wanted].tolist() for column in program.terms), strict=True):
        terms_of[row].append(tuple(term))
    forms: list[Form] = [()]
    places: dict[Form, int] = {(): 0}
    row_forms = np.zeros(len(program.kinds), dtype=np.int64)
    scales = np.ones(len(program.kinds))
    for row in order.tolist():
        terms = sorted(terms_of[row])
        if not terms:
            continue
        scales[row] = scale = terms[0][2]
        key = tuple((variable, by, float(f"{value / scale:.14g}")) for variable, by, value in terms)
        if key not in places:
            places[key] = len(forms)
            forms.append(tuple((variable, by, value / scale) for variable, by, value in terms))
        row_forms[row] = places[key]

    # A form takes the size of its largest constraint, so that one tolerance serves all its rows.
    sizes = np.zeros(len(forms))
    constraints = order[program.kinds[order] <= Kind.TAIL]
    np.maximum.at(sizes, row_forms[constraints], np.abs(scales[constraints]))
    sizes[sizes == 0] = 1.0
    forms = [
        tuple((variable, by, value * size) for variable, by, value in form)
        for form, size in zip(forms, sizes.tolist(), strict=True)
    ]
    return forms, row_forms, scales / sizes[row_forms]


def _with_integer_rows(program: Program) -> Program:
    """Add a row for each integer, which gives it a form to be bounded by."""
    count = len(program.integers)
    nothing = np.full(count, NONE)
    added = (len(program.kinds) + np.arange(count), program.integers, nothing, np.ones(count))
    return replace(
        program,
        terms=Terms._make(map(np.append, program.terms, added)),
        kinds=np.append(program.kinds, np.full(count, Kind.OUTPUT)),
        owners=np.append(program.owners, nothing),
    )


def _build_switches(prepared: Prepared) -> SwitchTable:
    program, switches = prepared.program, prepared.switches
    choices = np.zeros(program.variable_count, dtype=np.int64)
    choices[program.booleans] = np.arange(-len(program.booleans), 0) + program.choice_count
    return SwitchTable(
        **switches._asdict() | {"rows": np.unique(switches.rows)},
        bases=np.zeros(len(program.kinds)),
        starts=np.searchsorted(switches.rows, np.arange(len(program.kinds) + 1)),
        choices=choices[switches.variables],
    )


def build_layout(prepared: Prepared) -> Layout:
    program = _with_integer_rows(prepared.program)
    kinds, owners, terms = program.kinds, program.owners, program.terms
    integer_rows = np.arange(len(prepared.program.kinds), len(kinds))
    always = owners == NONE
    equalities = np.flatnonzero(always & (kinds == Kind.EQUAL))
    bounded = np.setdiff1d(np.flatnonzero(kinds <= Kind.TAIL), equalities)
    bounded = np.append(bounded, integer_rows)
    order = np.concatenate([bounded, equalities, program.rows_of(Kind.SQUARE, Kind.COST)])
    forms, row_forms, scales = _find_forms(program, order)

    entries = np.array([term for form in forms for term in form]).reshape(-1, 3)
    variables, parameters = entries[:, :2].astype(np.int64).T
    in_offsets = (terms.variable == NONE) & (kinds[terms.row] <= Kind.REQUIRE)
    in_cost = kinds[terms.row] == Kind.COST
    in_matrix = (terms.variable != NONE) & ~in_cost & (kinds[terms.row] != Kind.OUTPUT)
    in_matrix |= kinds[terms.row] == Kind.WEIGHT

    optional_cones = np.flatnonzero(~always & (kinds == Kind.CONE))
    cone_choices = np.searchsorted(program.choice_starts, owners[optional_cones], "right") - 1
    owned = np.flatnonzero(~always)
    alternatives = np.arange(program.choice_starts[-1] + 1)
    alternative_starts = owned[:1].sum() + np.searchsorted(owners[owned], alternatives)
    integer_of = np.full(len(forms), NONE)
    integer_of[row_forms[integer_rows]] = np.arange(len(integer_rows))
    listed = integer_of[row_forms[alternative_starts[program.choice_starts[:-1]]]]
    return Layout(
        theta=zeros(program.extended_count + 1),
        parameter_count=program.parameter_count,
        variable_count=program.variable_count,
        offsets=affine(
            int(np.flatnonzero(kinds <= Kind.REQUIRE)[-1]) + 1,
            terms.row[in_offsets],
            terms.parameter[in_offsets],
            terms.value[in_offsets],
        ),
        coefficients=affine(len(entries), np.arange(len(entries)), parameters, entries[:, 2]),
        varies=(terms.parameter[in_matrix] != NONE).any(),
        priced=((terms.parameter != NONE) & (terms.variable != NONE) & in_cost).any(),
        switches=_build_switches(prepared),
        units=prepared.units,
        inverse_units=1 / prepared.units,
        floors=prepared.lower,
        ceilings=prepared.upper,
        form_sizes=zeros(len(forms)),
        row_scale=row_scale(program, prepared.units),
        cost_scale=cost_scale(program, prepared.units),
        pivot_weights=pivot_weights(program, prepared.units),
        bounded_count=row_forms[bounded].max(initial=0) + 1,
        form_count=len(forms),
        form_starts=np.cumsum([0, *map(len, forms)]),
        form_variables=variables,
        kinds=kinds,
        forms=row_forms,
        scales=scales,
        ends=np.searchsorted(program.cone_heads, np.arange(len(kinds)), "right"),
        equalities=equalities,
        inequalities=np.flatnonzero(always & (kinds == Kind.LESS)),
        fixed_cones=np.flatnonzero(always & (kinds == Kind.CONE)),
        optional_cones=optional_cones,
        cone_choices=cone_choices,
        cone_alternatives=owners[optional_cones] - program.choice_starts[cone_choices],
        requirements=program.rows_of(Kind.REQUIRE),
        squares=program.rows_of(Kind.SQUARE),
        weights=program.rows_of(Kind.WEIGHT),
        cost_row=program.rows_of(Kind.COST)[0],
        choice_starts=program.choice_starts,
        alternative_starts=alternative_starts,
        booleans=program.booleans,
        assigned=np.full(program.choice_count, NONE),
        hints=np.zeros(program.choice_count),
        group_size=program.group_size,
        integers=program.integers,
        integer_rows=integer_rows,
        choice_integers=np.where(np.diff(program.choice_starts) > _FEW_VALUES, listed, NONE),
    )
