"""Build the layout of a prepared program."""

from typing import Any

import numpy as np

from coco_ros.runtime.kernel.forms import build_sides, find_forms, with_rows
from coco_ros.runtime.kernel.layout import Affine, HingeTable, Layout, SwitchTable, affine
from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.presolve.hinges import Hinge
from coco_ros.runtime.presolve.prepared import Prepared
from coco_ros.runtime.presolve.units import cost_scale, pivot_weights, row_scale
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program

Fields = dict[str, Any]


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


def _build_hinges(hinges: list[Hinge], first_row: int) -> HingeTable:
    return HingeTable(
        variables=[hinge.variable for hinge in hinges],
        expressions=first_row + np.arange(len(hinges)),
        **{
            name: np.reshape([getattr(hinge, name) for hinge in hinges], (-1, 2))
            for name in ("rows", "scales", "slopes")
        },
    )


def _form_fields(program: Program, hinge_rows: Ints, added: Ints, for_tableau: bool) -> Fields:
    """Number the forms, with those that the `added` rows stand for among the bounded ones."""
    kinds, squares = program.kinds, program.rows_of(Kind.SQUARE)
    equalities = np.flatnonzero((program.owners == NONE) & (kinds == Kind.EQUAL))
    bounded = np.append(np.setdiff1d(np.flatnonzero(kinds <= Kind.TAIL), equalities), added)
    columns = np.append(
        squares[: None if for_tableau else 0], bounded[~np.isin(bounded, hinge_rows)]
    )
    order = np.concatenate([columns, hinge_rows, equalities, squares, program.rows_of(Kind.COST)])
    forms, row_forms, scales = find_forms(program, np.array([*dict.fromkeys(order.tolist())]))
    bounded_count = row_forms[np.append(columns, bounded)].max(initial=0) + 1
    own_forms, own_scales = np.zeros(program.variable_count, int), np.ones(program.variable_count)
    for place, form in enumerate(forms[:bounded_count]):
        if len(form) == 1 and form[0][1] == NONE:
            own_forms[form[0][0]], own_scales[form[0][0]] = place, 1 / form[0][2]
    entries = np.array([term for form in forms for term in form]).reshape(-1, 3)
    variables, parameters = entries[:, :2].astype(np.int64).T
    return {
        "forms": row_forms,
        "scales": scales,
        "own_forms": own_forms,
        "own_scales": own_scales,
        "bounded_count": bounded_count,
        "square_count": row_forms[squares].max(initial=0) + 1,
        "column_count": row_forms[columns].max(initial=0) + 1,
        "form_count": len(forms),
        "form_starts": np.cumsum([0, *map(len, forms)]),
        "form_variables": variables,
        "form_sizes": zeros(len(forms)),
        "coefficients": affine(len(entries), np.arange(len(entries)), parameters, entries[:, 2]),
        "equalities": equalities,
        "squares": squares,
    }


def _inequality_fields(program: Program, offsets: Affine, switched: Ints, forms: Fields) -> Fields:
    rows = np.flatnonzero((program.owners == NONE) & (program.kinds == Kind.LESS))
    places, scales, constants = forms["forms"][rows], forms["scales"][rows], offsets.values[rows]
    is_static = ~np.isin(offsets.sources[rows], offsets.places) & ~np.isin(rows, switched)
    caps, floors = is_static & (scales > 0), is_static & (scales < 0)
    lower, upper = (zeros(forms["bounded_count"]) + limit for limit in (-np.inf, np.inf))
    np.maximum.at(lower, places[floors], -constants[floors] / scales[floors])
    np.minimum.at(upper, places[caps], -constants[caps] / scales[caps])
    at_one = np.full(forms["form_count"], np.nan)
    at_one[forms["own_forms"][program.booleans]] = 1 / forms["own_scales"][program.booleans]
    is_idle = is_static & (np.maximum(at_one[places] * scales, 0.0) + constants <= 1e-12)
    return {
        "inequalities": rows[~is_idle],
        "static_lower": lower,
        "static_upper": upper,
        "varying": rows[~is_static],
    }


def _choice_fields(program: Program) -> Fields:
    starts, owners, is_cone = program.choice_starts, program.owners, program.kinds == Kind.CONE
    owned = np.flatnonzero(owners != NONE)
    optional_cones = np.flatnonzero((owners != NONE) & is_cone)
    cone_choices = np.searchsorted(starts, owners[optional_cones], "right") - 1
    first_rows = owned[:1].sum() + np.searchsorted(owners[owned], np.arange(starts[-1] + 1))
    return {
        "fixed_cones": np.flatnonzero((owners == NONE) & is_cone),
        "optional_cones": optional_cones,
        "cone_choices": cone_choices,
        "cone_alternatives": owners[optional_cones] - starts[cone_choices],
        "choice_starts": starts,
        "alternative_starts": first_rows,
        "assigned": np.full(program.choice_count, NONE),
        "hints": np.zeros(program.choice_count),
        "group_size": program.group_size,
        **{name: (1 << np.diff(starts)) - 1 for name in ("allowed", "all_allowed")},
    }


def build_layout(
    prepared: Prepared, theta: Floats | None = None, hinges: list[Hinge] | None = None
) -> Layout:
    """Layouts may share `theta`. With a list of `hinges`, the forms are ordered for the tableau."""
    first_added, integers = len(prepared.program.kinds), prepared.program.integers
    expressions = [((integer, NONE, 1.0),) for integer in integers.tolist()]
    program = with_rows(prepared.program, expressions + [h.expression for h in hinges or []])
    kinds, terms, added = program.kinds, program.terms, np.arange(first_added, len(program.kinds))
    hinge_table = _build_hinges(hinges or [], first_added + len(integers))
    forms = _form_fields(program, hinge_table.rows.ravel(), added, hinges is not None)

    in_offsets = (terms.variable == NONE) & (kinds[terms.row] <= Kind.REQUIRE)
    in_cost = kinds[terms.row] == Kind.COST
    in_matrix = (terms.variable != NONE) & ~in_cost & (kinds[terms.row] != Kind.OUTPUT)
    in_matrix |= kinds[terms.row] == Kind.WEIGHT
    offsets = affine(
        int(np.flatnonzero(kinds <= Kind.REQUIRE)[-1]) + 1,
        *(column[in_offsets] for column in (terms.row, terms.parameter, terms.value)),
    )
    return Layout(
        **forms,
        **_inequality_fields(program, offsets, prepared.switches.rows, forms),
        **_choice_fields(program),
        theta=zeros(program.extended_count + 1) if theta is None else theta,
        parameter_count=program.parameter_count,
        variable_count=program.variable_count,
        offsets=offsets,
        varies=(terms.parameter[in_matrix] != NONE).any(),
        priced=((terms.parameter != NONE) & (terms.variable != NONE) & in_cost).any(),
        switches=_build_switches(prepared),
        hinges=hinge_table,
        sides=build_sides(program, forms["forms"], forms["scales"]),
        units=prepared.units,
        inverse_units=1 / prepared.units,
        floors=prepared.lower,
        ceilings=prepared.upper,
        row_scale=row_scale(program, prepared.units),
        cost_scale=cost_scale(program, prepared.units),
        pivot_weights=pivot_weights(program, prepared.units),
        kinds=kinds,
        ends=np.searchsorted(program.cone_heads, np.arange(len(kinds)), "right"),
        requirements=program.rows_of(Kind.REQUIRE),
        weights=program.rows_of(Kind.WEIGHT),
        cost_row=program.rows_of(Kind.COST)[0],
        booleans=program.booleans,
        integers=integers,
        integer_rows=added[: len(integers)],
    )
