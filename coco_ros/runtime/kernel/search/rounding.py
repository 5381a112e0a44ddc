"""Make a relaxation's booleans whole wherever the other variables already allow it.

A big-M relaxation leaves booleans fractional even where nothing is in the way, and branching on
those doubles the search for nothing. Booleans that share rows form a *cluster*. A small cluster
that costs nothing tries each of its *patterns*: the values that its logic allows.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.struct import Indices, Struct, Vector
from coco_ros.runtime.kernel.rows import SOLVE_TOLERANCE, evaluate_form, row_violation
from coco_ros.runtime.kernel.switches import switch_row
from coco_ros.runtime.program import NONE, Ints, Kind, Program

_MAX_MEMBERS = 12
_MAX_PATTERNS = 256


class Clusters(Struct):
    """Cluster c owns the entries from starts[c] to starts[c + 1] of each list."""

    count: int
    member_starts: Indices
    members: Indices  # variables
    row_starts: Indices
    rows: Indices  # those that tie the cluster to other variables or to parameters
    pattern_starts: Indices
    patterns: Indices  # a bit for each member
    saved: Vector


def _find_clusters(program: Program) -> list[tuple[Ints, Ints, Ints]]:
    """The members, rows and patterns of each cluster that can be rounded."""
    if not len(program.booleans):
        return []
    row, variable, parameter, _ = program.terms
    row, kinds = program.cone_heads[row], program.kinds
    is_boolean = np.isin(variable, program.booleans)
    own = program.owners >= program.choice_starts[program.choice_count - len(program.booleans)]
    used = is_boolean & (kinds[row] <= Kind.SQUARE) & ~own[row]
    shape = (len(kinds), program.variable_count)
    uses = sp.csc_array((np.ones(used.sum()), (row[used], variable[used])), shape=shape)
    uses = uses[:, program.booleans]
    count, cluster_of = connected_components(uses.T @ uses, directed=False)
    is_logic = kinds <= Kind.EQUAL
    is_logic[row[(parameter != NONE) | ((variable != NONE) & ~is_boolean)]] = False
    matrix, offsets = program.rows_at(np.zeros(program.parameter_count))

    clusters = []
    for places in (np.flatnonzero(cluster_of == cluster) for cluster in range(count)):
        members, rows = program.booleans[places], np.unique(uses[:, places].indices)
        costs_or_chooses = (kinds[rows] > Kind.TAIL) | (program.owners[rows] != NONE)
        if len(members) > _MAX_MEMBERS or costs_or_chooses.any():
            continue
        logic, patterns = rows[is_logic[rows]], np.arange(1 << len(members))
        bits = patterns >> np.arange(len(members))[:, None] & 1
        values = matrix[logic][:, members] @ bits + offsets[logic, None]
        excess = np.where(kinds[logic, None] == Kind.EQUAL, np.abs(values), values)
        patterns = patterns[(excess <= 1e-12 * np.abs(offsets[logic, None])).all(axis=0)]
        if len(patterns) <= _MAX_PATTERNS:
            clusters.append((members, rows[~is_logic[rows]], patterns))
    return clusters


def build_clusters(program: Program) -> Clusters:
    clusters, fields = _find_clusters(program), {}
    for place, name in enumerate(("member", "row", "pattern")):
        lists = [cluster[place] for cluster in clusters]
        fields[f"{name}s"] = np.concatenate([[], *lists])
        fields[f"{name}_starts"] = np.cumsum([0, *map(len, lists)])
    return Clusters(count=len(clusters), saved=np.zeros(_MAX_MEMBERS), **fields)


@inlined
def _apply(members: Indices, pattern: int, x: Vector) -> None:
    for i in range(len(members)):
        x[members[i]] = pattern >> i & 1


@compiled
def _worst_row(layout: Layout, rows: Indices, x: Vector, values: Vector, enough: float) -> float:
    worst = -math.inf
    for i in range(len(rows)):
        for row in range(rows[i], layout.ends[rows[i]]):
            values[layout.forms[row]] = evaluate_form(layout, x, layout.forms[row])
            switch_row(layout, row, x)
        worst = max(worst, row_violation(layout, values, rows[i]))
        if worst >= enough:
            break
    return worst


@compiled
def round_booleans(clusters: Clusters, layout: Layout, x: Vector, scratch: Vector) -> None:
    """Give each cluster its roomiest pattern, if any fits. The cost of x stays the same."""
    for c in range(clusters.count):
        members = clusters.members[clusters.member_starts[c] : clusters.member_starts[c + 1]]
        rows = clusters.rows[clusters.row_starts[c] : clusters.row_starts[c + 1]]
        for i in range(len(members)):
            clusters.saved[i] = x[members[i]]
        best, least = NONE, SOLVE_TOLERANCE * layout.row_scale
        for place in range(clusters.pattern_starts[c], clusters.pattern_starts[c + 1]):
            _apply(members, clusters.patterns[place], x)
            worst = _worst_row(layout, rows, x, scratch, least)
            if worst < least:
                best, least = clusters.patterns[place], worst
        for i in range(len(members)):
            x[members[i]] = clusters.saved[i]
        if best != NONE:
            _apply(members, best, x)
