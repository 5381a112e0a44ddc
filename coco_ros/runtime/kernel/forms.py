"""Find the distinct left-hand sides of a program's rows, and those that alternatives share."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from coco_ros.runtime.kernel.plumbing.struct import Indices, Integers, Struct, Vector
from coco_ros.runtime.presolve.hinges import Expression, normal_form
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Terms


class Sides(Struct):
    """A side is one form's upper or lower bound, where several alternatives of a choice set it.

    While only those alternatives are left, the loosest of their bounds holds.
    """

    starts: Indices  # [choice]: its first side
    forms: Indices
    signs: Vector  # 1 for an upper bound
    masks: Integers  # a bit for each of those alternatives
    entry_starts: Indices  # [side]: its first entry, which is one row of one alternative
    rows: Indices
    bits: Integers


def with_rows(program: Program, expressions: list[Expression]) -> Program:
    """Add a row that asks for nothing for each expression, which gives it a form."""
    first, count = len(program.kinds), len(expressions)
    table = [(first + i, *term) for i, terms in enumerate(expressions) for term in terms]
    added = np.array(table).reshape(-1, 4).T
    return replace(
        program,
        terms=Terms._make(
            np.append(old, new).astype(old.dtype)
            for old, new in zip(program.terms, added, strict=True)
        ),
        kinds=np.append(program.kinds, np.full(count, Kind.OUTPUT)),
        owners=np.append(program.owners, np.full(count, NONE)),
    )


def find_forms(program: Program, order: Ints) -> tuple[list[Expression], Ints, Floats]:
    """The distinct forms of these rows as they first appear, and each row's form and scale."""
    terms_of = defaultdict(list)
    wanted = np.isin(program.terms.row, order) & (program.terms.variable != NONE)
    for row, *term in zip(*(column[wanted].tolist() for column in program.terms), strict=True):
        terms_of[row].append(tuple(term))
    forms: list[Expression] = [()]
    places: dict[Expression, int] = {(): 0}
    row_forms = np.zeros(len(program.kinds), dtype=np.int64)
    scales = np.ones(len(program.kinds))
    for row in order.tolist():
        terms = sorted(terms_of[row])
        if not terms:
            continue
        key, scale = normal_form(terms)
        if key not in places:
            places[key] = len(forms)
            forms.append(tuple((variable, by, value / scale) for variable, by, value in terms))
        row_forms[row], scales[row] = places[key], scale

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


def build_sides(program: Program, forms: Ints, scales: Floats) -> Sides:
    starts, entries = program.choice_starts, defaultdict(list)
    rows = np.flatnonzero((program.owners != NONE) & (program.kinds <= Kind.EQUAL) & (forms > 0))
    choices = np.searchsorted(starts, program.owners[rows], "right") - 1
    bits, is_wide = 1 << (program.owners[rows] - starts[choices]), np.diff(starts)[choices] > 2
    for row, choice, bit in np.column_stack([rows, choices, bits])[is_wide].tolist():
        for sign in (1, -1) if program.kinds[row] == Kind.EQUAL else (np.sign(scales[row]),):
            entries[choice, forms[row], sign].append((row, bit))
    masks = {side: sum({bit for _, bit in pairs}) for side, pairs in entries.items()}
    sides = [side for side, mask in masks.items() if mask & (mask - 1)]
    owners, side_forms, signs = np.reshape(sides, (-1, 3)).T
    return Sides(
        starts=np.searchsorted(owners, np.arange(len(starts))),
        forms=side_forms,
        signs=signs,
        masks=[masks[side] for side in sides],
        entry_starts=np.cumsum([0, *(len(entries[side]) for side in sides)]),
        rows=[row for side in sides for row, _ in entries[side]],
        bits=[bit for side in sides for _, bit in entries[side]],
    )
