"""Restate a program for the search: clusters become choices, and alike booleans get a count.

Both programs have the same optimum. A solution of the new one, with each cluster's booleans set
to the pattern of an alternative that holds, is a solution of the stated one at the same cost.
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from coco_ros.runtime.presolve.clusters import Cluster, find_clusters, imposed
from coco_ros.runtime.presolve.patterns import TORN, demands
from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Ints, Kind, Program, Terms

# Fewer booleans of one price than this are not worth counting.
_LEAST_COUNTED = 4

Term = tuple[int, int, float]  # variable, parameter, value


class Restatement(NamedTuple):
    program: Program
    clusters: list[Cluster]  # they are the choices just before the booleans
    variables: Ints  # the stated variable behind each of the first variables; the rest are counts
    needs: sp.csr_array  # [alternative, stated alternative]: whether the one demands the other

    @property
    def first_cluster(self) -> int:
        return self.program.choice_count - len(self.program.booleans) - len(self.clusters)

    def assignments(self, stated: Program, chosen: Ints) -> Ints:
        """For each row of stated alternatives, the alternatives that demand least beyond them."""
        lacking = np.ones((stated.choice_starts[-1], len(chosen)))
        lacking[stated.choice_starts[:-1] + chosen, np.arange(len(chosen))[:, None]] = 0.0
        starts, shortfalls = self.program.choice_starts, (self.needs @ lacking).astype(np.int64)
        ranks = np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))
        keys = shortfalls * MAX_ALTERNATIVES + ranks[:, None]
        return np.asarray(np.minimum.reduceat(keys, starts[:-1]).T % MAX_ALTERNATIVES)


class _Row(NamedTuple):
    kind: int
    owner: int
    terms: list[Term]


def as_stated(program: Program) -> Restatement:
    same = sp.csr_array(sp.identity(int(program.choice_starts[-1])))
    return Restatement(program, [], np.arange(program.variable_count), same)


def _read_rows(program: Program) -> list[_Row]:
    rows = [
        _Row(*pair, [])
        for pair in zip(program.kinds.tolist(), program.owners.tolist(), strict=True)
    ]
    for row, variable, parameter, value in zip(
        *(column.tolist() for column in program.terms), strict=True
    ):
        rows[row].terms.append((variable, parameter, value))
    return rows


def _substitute(row: _Row, owner: int, values: dict[int, int]) -> _Row:
    """Exact sums, since an M cancels here and must not take the limit's digits with it."""
    terms, offsets = [], defaultdict(list)
    for variable, parameter, value in row.terms:
        if variable == NONE or variable in values:
            offsets[parameter].append(value * values.get(variable, 1))
        else:
            terms.append((variable, parameter, value))
    sums = ((NONE, parameter, math.fsum(parts)) for parameter, parts in offsets.items())
    return _Row(row.kind, owner, terms + [term for term in sums if term[2]])


def _cluster_rows(rows: list[_Row], ends: Ints, cluster: Cluster, first: int) -> list[_Row]:
    """Each constraint fully relaxed, which always holds; and as each alternative imposes it."""
    members, added = cluster.members.tolist(), []
    table = imposed(cluster.patterns, cluster.offs).T
    for head, offs, imposing in zip(cluster.heads, cluster.offs.tolist(), table, strict=True):
        versions = [] if TORN in offs else [(NONE, offs)]
        versions += [
            (first + int(k), cluster.patterns[k].tolist()) for k in np.flatnonzero(imposing)
        ]
        for owner, pattern in versions:
            values = dict(zip(members, pattern, strict=True))
            added += [_substitute(row, int(owner), values) for row in rows[head : ends[head]]]
    return added


def _alike_booleans(program: Program) -> list[list[int]]:
    """Booleans of one price can often stand in for each other, and only their sum is decided."""
    row, variable, parameter, value = program.terms
    priced = (program.kinds[row] == Kind.COST) & np.isin(variable, program.booleans)
    prices: dict[int, list[float]] = defaultdict(list)
    alike = defaultdict(list)
    for member, *price in zip(
        *(c[priced].tolist() for c in (variable, parameter, value)), strict=True
    ):
        prices[member] += price
    for member, price in prices.items():
        alike[tuple(price)].append(member)
    return [members for members in alike.values() if len(members) >= _LEAST_COUNTED]


def _order_choices(
    program: Program, clusters: list[Cluster]
) -> tuple[list[list[list[int]]], dict[int, int]]:
    """The stated alternatives that each alternative of each choice needs; and new for old ones."""
    starts, first = program.choice_starts.tolist(), program.choice_count - len(program.booleans)
    choice_of = dict(
        zip(program.booleans.tolist(), range(first, program.choice_count), strict=True)
    )
    found = []
    for cluster in clusters:
        zeros = np.array([starts[choice_of.pop(member)] for member in cluster.members.tolist()])
        made = demands(cluster.patterns, cluster.preferences)
        found.append([(zeros + values)[values != NONE].tolist() for values in made])
    before, after = (
        [[[k] for k in range(starts[choice], starts[choice + 1])] for choice in choices]
        for choices in (range(first), choice_of.values())
    )
    shift = sum(map(len, before + found))
    moved = {k: k for k in range(starts[first])}
    moved |= {k: shift + i for i, (k,) in enumerate(need for choice in after for need in choice)}
    return before + found + after, moved | {NONE: NONE}


def restate(program: Program) -> Restatement:
    clusters, counted = find_clusters(program), _alike_booleans(program)
    gone = [member for cluster in clusters for member in cluster.members]
    if not (clusters or counted) or len(gone) == program.variable_count:
        return as_stated(program)
    choices, moved = _order_choices(program, clusters)
    starts = np.cumsum([0, *map(len, choices)])
    stated, count = _read_rows(program), program.variable_count
    replaced = {int(row) for cluster in clusters for row in (*cluster.logic, *cluster.heads)}
    rows = [
        row._replace(owner=moved[row.owner])
        for row, head in zip(stated, program.cone_heads.tolist(), strict=True)
        if row.kind <= Kind.WEIGHT and row.owner in moved and head not in replaced
    ]
    ends = np.searchsorted(program.cone_heads, np.arange(len(stated)), "right")
    for cluster, first in zip(
        clusters, starts[program.choice_count - len(program.booleans) :], strict=False
    ):
        rows += _cluster_rows(stated, ends, cluster, first)
    for total, members in enumerate(counted, count):
        rows.append(
            _Row(Kind.EQUAL, NONE, [(total, NONE, -1.0), *((m, NONE, 1.0) for m in members)])
        )
    rows.sort(key=lambda row: (max(row.kind, Kind.TAIL), row.owner))

    kept = np.setdiff1d(np.arange(count + len(counted)), gone)
    places = np.full(count + len(counted) + 1, NONE)
    places[kept] = np.arange(len(kept))
    table = np.array([(i, *term) for i, row in enumerate(rows) for term in row.terms]).reshape(
        -1, 4
    )
    at, variable, parameter = table[:, :3].astype(np.int64).T
    searched = replace(
        program,
        variable_count=len(kept),
        terms=Terms(at, places[variable], parameter, table[:, 3]),
        kinds=np.array([row.kind for row in rows], dtype=np.int64),
        owners=np.array([row.owner for row in rows], dtype=np.int64),
        origins=np.zeros(len(rows), dtype=np.int64),
        choice_starts=starts,
        booleans=places[program.booleans][places[program.booleans] != NONE],
        integers=places[np.append(program.integers, np.arange(count, count + len(counted)))],
        outputs={},
    )
    lists = [need for choice in choices for need in choice]
    needed = np.array([k for need in lists for k in need], dtype=np.int64)
    needs = sp.csr_array(
        (np.ones(len(needed)), needed, np.cumsum([0, *map(len, lists)])),
        shape=(len(lists), program.choice_starts[-1]),
    )
    return Restatement(searched, clusters, kept[kept < count], needs)


def describe(program: Program) -> list[str]:
    """What `restate` makes of the booleans, in words."""
    clusters, counted = find_clusters(program), _alike_booleans(program)
    shapes = Counter(cluster.patterns.shape for cluster in clusters)
    phrases = [
        f"{count:,} choices of {width} alternatives, in {count * members:,} booleans"
        for (width, members), count in shapes.items()
        if width > 1
    ]
    if settled := sum(len(cluster.members) for cluster in clusters if len(cluster.patterns) == 1):
        phrases.append(f"{settled:,} booleans that need no decision")
    left = len(program.booleans) - sum(len(cluster.members) for cluster in clusters)
    if left:
        phrases.append(f"{left:,} priced or linked booleans, searched one by one")
    if counted:
        phrases.append(f"a count for each of {len(counted):,} sets of booleans with one price")
    return phrases
