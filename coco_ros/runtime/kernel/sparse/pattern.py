"""Where the Newton system and its factors have entries. That is the same for every node.

The unknowns are the variables, and a *link* for each form that is too long to multiply out.
"""

from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.program import Ints, Kind

_LONG = 16
# Past this many products in one factorisation, its tables take too much memory.
_MAX_PRODUCTS = 4_000_000


class Pattern(NamedTuple):
    """The entries go column by column, each from its diagonal down."""

    places: Ints  # [variable]: its unknown
    long_forms: Ints
    links: Ints  # their unknowns
    columns: Ints  # [entry]
    rows: Ints
    updates: Ints  # [3, i]: an entry, and two of an earlier column whose product it loses
    pairs: Ints  # [4, i]: an entry, and the weight and two terms whose product it gains
    couplings: Ints  # [2, i]: an entry, and the term that it is
    block_starts: Ints  # [cone]: where the weights of its pairs of rows begin


def _term_pairs(layout: Layout, short: Ints, heads: Ints) -> tuple[Ints, Ints] | None:
    """The weight and the two terms of each product, and where each cone's weights begin."""
    starts, forms = layout.form_starts.tolist(), layout.forms.tolist()
    terms = [range(*span) for span in pairwise(starts)]
    cones = [[terms[forms[row]] for row in range(head, layout.ends[head])] for head in heads]
    if sum(sum(map(len, cone)) ** 2 + len(cone) ** 2 for cone in cones) > _MAX_PRODUCTS:
        return None
    pairs = [(form, a, b) for form in short.tolist() for a in terms[form] for b in terms[form]]
    block_starts = layout.form_count + np.cumsum([0, *(len(cone) ** 2 for cone in cones)])
    for first, cone in zip(block_starts.tolist(), cones, strict=False):
        blocks = enumerate(((left, right) for left in cone for right in cone), first)
        pairs += [(weight, a, b) for weight, (left, right) in blocks for a in left for b in right]
    return np.array(pairs, dtype=np.int64).reshape(-1, 3).T, block_starts


def _minimum_degree(size: int, left: Ints, right: Ints) -> Ints:
    graph = sp.csc_matrix((np.ones(len(left)), (left, right)), shape=(size, size))
    graph = graph + (1.0 + len(left)) * sp.identity(size)
    options = {"SymmetricMode": True}
    return np.asarray(splu(sp.csc_matrix(graph), "MMD_AT_PLUS_A", 0.0, options=options).perm_c)


def _fill_in(size: int, columns: Ints, rows: Ints) -> list[list[int]] | None:
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in zip(columns.tolist(), rows.tolist(), strict=True):
        below[column].add(row)
    filled, products = [], 0
    for column in range(size):
        filled.append(sorted(below[column] - {column}))
        products += len(filled[-1]) ** 2 // 2
        if products > _MAX_PRODUCTS:
            return None
        if filled[-1]:
            below[filled[-1][0]].update(filled[-1])
    return filled


def find_pattern(layout: Layout) -> Pattern | None:
    """None if the factors would be too dense."""
    count, variables = layout.variable_count, layout.form_variables.astype(np.int64)
    lengths, kinds = np.diff(layout.form_starts), layout.kinds
    is_weighed = np.arange(layout.form_count) < layout.bounded_count
    is_weighed[layout.forms[(kinds == Kind.EQUAL) | (kinds == Kind.SQUARE)]] = True
    is_long = is_weighed & (lengths > _LONG)
    heads = np.append(layout.fixed_cones, layout.optional_cones).astype(np.int64)
    found = _term_pairs(layout, np.flatnonzero(is_weighed & ~is_long), heads)
    if found is None:
        return None
    pairs, block_starts = found

    # A link comes right after its variables, so that its pivot is not zero.
    ranks = _minimum_degree(count, *variables[pairs[1:]]).astype(np.float64)
    owners = np.repeat(np.arange(layout.form_count), lengths)
    lasts = np.zeros(layout.form_count)
    np.maximum.at(lasts, owners, ranks[variables])
    unknowns = np.argsort(np.argsort(np.append(ranks, lasts[is_long] + 0.5), kind="stable"))
    places, links, size = unknowns[:count], unknowns[count:], len(unknowns)

    pairs = pairs[:, places[variables[pairs[1]]] <= places[variables[pairs[2]]]]
    coupled = np.flatnonzero(is_long[owners])
    columns = places[variables[np.append(pairs[1], coupled)]]
    rows = np.append(places[variables[pairs[2]]], links[np.cumsum(is_long)[owners[coupled]] - 1])
    below = _fill_in(size, columns, rows)
    if below is None:
        return None
    keys = np.array([j * size + i for j, column in enumerate(below) for i in (j, *column)])
    updates = [
        (upper * size + lower, j * size + upper, j * size + lower)
        for j, column in enumerate(below)
        for upper, lower in combinations_with_replacement(column, 2)
    ]
    paired, coupling = np.split(np.searchsorted(keys, columns * size + rows), [pairs.shape[1]])
    return Pattern(
        places=places,
        long_forms=np.flatnonzero(is_long),
        links=links,
        columns=keys // size,
        rows=keys % size,
        updates=np.searchsorted(keys, np.array(updates, dtype=np.int64).reshape(-1, 3).T),
        pairs=np.vstack([paired, pairs]),
        couplings=np.vstack([coupling, coupled]),
        block_starts=block_starts,
    )
