"""The Newton system: factor it as L D L', and solve it.

Every sum is gathered and stored once, since scattered stores cost several times as much.
"""

import numpy as np

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, unsigned, wide
from coco_ros.runtime.kernel.plumbing.lanes import fill, padded, zeros
from coco_ros.runtime.kernel.plumbing.struct import IndexTable, Indices, Struct, Vector
from coco_ros.runtime.kernel.sparse.pattern import Pattern
from coco_ros.runtime.program import Ints

# What each variable's diagonal gets anyway, and the share of its terms that a pivot gets.
_RIDGE, _ROUNDING = 1e-13, 5e-16
# A variable's pivot comes before its links, so it must not depend on them.
_LINKED_RIDGE = 1e-8
_SLACKEST = 1e-30


class Sums(Struct):
    """Sum i multiplies two arrays at `lefts` and `rights`, from starts[i] to starts[i + 1]."""

    starts: Indices
    lefts: Indices
    rights: Indices


class System(Struct):
    size: int
    places: Indices  # [variable]: its unknown
    signs: Vector  # [unknown]: 1 for a variable, and -1 for a link
    long_forms: Indices
    links: Indices

    # The forms in units, each divided by its largest term.
    sizes: Vector
    terms: Vector
    by_form: Sums
    by_unknown: Sums

    # An entry of L D is its constant, less a sum over these two arrays.
    unscaled: Vector  # L D, and then minus the product of each pair of terms
    scaled: Vector  # L with the inverse of D on its diagonal, and then the weights
    weights: Vector  # of each form, and then of each pair of rows in each cone
    constants: Vector
    by_entry: Sums
    diagonals: Indices
    pair_terms: IndexTable  # [2, product]
    couplings: IndexTable  # see `Pattern`
    by_row: Sums  # of L, without the diagonal
    by_column: Sums


def _sums(count: int, owners: Ints, lefts: Ints, rights: Ints) -> Sums:
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(count + 1))
    return Sums(starts=starts, lefts=lefts[order], rights=rights[order])


def build_system(layout: Layout, pattern: Pattern) -> System:
    rows, columns, pairs, updates = pattern.rows, pattern.columns, pattern.pairs, pattern.updates
    size, count, forms = int(rows[-1]) + 1, padded(len(rows)), layout.form_count
    signs, terms = np.ones(size), np.arange(len(layout.form_variables))
    signs[pattern.links] = -1.0
    owners = np.repeat(np.arange(forms), np.diff(layout.form_starts))
    unknowns, products = pattern.places[layout.form_variables], np.arange(pairs.shape[1])
    diagonals, below = np.flatnonzero(rows == columns), np.flatnonzero(rows != columns)
    scaled = zeros(count + pattern.block_starts[-1])
    by_entry = np.hstack([[pairs[0], count + products, count + pairs[1]], updates])
    return System(
        size=size,
        places=pattern.places,
        signs=signs,
        long_forms=pattern.long_forms,
        links=pattern.links,
        sizes=zeros(forms),
        terms=np.zeros(len(terms)),
        by_form=_sums(forms, owners, terms, unknowns),
        by_unknown=_sums(size, unknowns, terms, owners),
        unscaled=np.zeros(count + len(products)),
        scaled=scaled,
        weights=scaled[count:],
        constants=zeros(count),
        by_entry=_sums(len(rows), *by_entry),
        diagonals=np.append(diagonals, len(rows)),
        pair_terms=pairs[2:],
        couplings=pattern.couplings,
        by_row=_sums(size, rows[below], below, columns[below]),
        by_column=_sums(size, columns[below], below, rows[below]),
    )


@inlined
def _sum(sums: Sums, i: int, left: Vector, right: Vector) -> float:
    total, at, end = 0.0, wide(sums.starts[wide(i)]), sums.starts[wide(i + 1)]
    while at < end:
        total += left[sums.lefts[at]] * right[sums.rights[at]]
        at += wide(1)
    return total


@compiled
def take_matrices(system: System, layout: Layout) -> None:
    terms, pairs, couplings = system.terms, system.pair_terms, system.couplings
    for form in range(layout.form_count):
        size = 0.0
        for i in range(layout.form_starts[form], layout.form_starts[form + 1]):
            terms[i] = layout.coefficients.values[i] * layout.units[layout.form_variables[i]]
            size = max(size, abs(terms[i]))
        system.sizes[form] = size if size > 0.0 else 1.0
        for i in range(layout.form_starts[form], layout.form_starts[form + 1]):
            terms[i] /= system.sizes[form]
    for i in range(pairs.shape[1]):
        system.unscaled[len(system.constants) + i] = -terms[pairs[0, i]] * terms[pairs[1, i]]
    fill(system.constants, 0.0, len(system.constants))
    for j in range(system.size):
        system.constants[system.diagonals[j]] = _RIDGE
    for i in range(couplings.shape[1]):
        system.constants[couplings[0, i]] += terms[couplings[1, i]]
        place = system.by_form.rights[couplings[1, i]]
        system.constants[system.diagonals[place]] = _LINKED_RIDGE


@compiled
def multiply(system: System, point: Vector, values: Vector) -> None:
    for form in range(len(system.by_form.starts) - 1):
        values[form] = _sum(system.by_form, form, system.terms, point)


@compiled
def multiply_back(system: System, forces: Vector, out: Vector) -> None:
    for j in range(system.size):
        out[j] = _sum(system.by_unknown, j, system.terms, forces)


@compiled
def factor(system: System) -> None:
    """Of the sum of the forms' squares, times their `weights`."""
    unscaled, scaled, sums = system.unscaled, system.scaled, system.by_entry
    for i in range(len(system.long_forms)):
        weight = system.weights[system.long_forms[i]]
        system.constants[system.diagonals[system.links[i]]] = -1.0 / (weight + _SLACKEST)
    for j in range(system.size):
        diagonal, sign, size = system.diagonals[j], system.signs[j], 0.0
        pivot = system.constants[diagonal]
        for at in range(sums.starts[diagonal], sums.starts[diagonal + 1]):
            product = unscaled[sums.lefts[at]] * scaled[sums.rights[at]]
            pivot, size = pivot - product, size + abs(product)
        # A pivot that is lost in rounding leaves its unknown where it is.
        pivot = sign * pivot + _ROUNDING * size
        scaled[diagonal] = inverse = sign / pivot if pivot > 0.5 * _ROUNDING * size else 0.0
        for entry in range(unsigned(diagonal + 1), system.diagonals[j + 1]):
            unscaled[entry] = system.constants[entry] - _sum(sums, entry, unscaled, scaled)
            scaled[entry] = unscaled[entry] * inverse


@compiled
def back_substitute(system: System, vector: Vector) -> None:
    for j in range(system.size):
        vector[j] -= _sum(system.by_row, j, system.scaled, vector)
    for back in range(system.size):
        j = wide(system.size - 1 - back)
        own = vector[j] * system.scaled[system.diagonals[j]]
        vector[j] = own - _sum(system.by_column, j, system.scaled, vector)
