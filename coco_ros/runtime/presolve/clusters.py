"""Find the choices that a big-M model spells out in booleans.

Booleans that share constraints form a *cluster*. If they only switch constraints on and off, and
their logic leaves few patterns, the cluster is a choice with one alternative for each pattern.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from coco_ros.runtime.presolve.big_m import find_switches
from coco_ros.runtime.presolve.patterns import IDLE, TORN, least_patterns
from coco_ros.runtime.program import NONE, Ints, Kind, Program

_MAX_MEMBERS = 128
_MAX_ROWS = 4000  # of all the alternatives of one choice


class Cluster(NamedTuple):
    members: Ints  # variables
    preferences: Ints  # the value of each that relaxes all its constraints, or TORN or IDLE
    patterns: Ints  # [alternative, member]
    logic: Ints  # the rows of members and constants alone, which every pattern meets
    heads: Ints  # the first row of each other constraint
    offs: Ints  # [constraint, member]: the value that relaxes it, or TORN or IDLE


def _merge(offs: Ints) -> Ints:
    """What each member prefers over all its constraints."""
    zero, one = ((offs == value) | (offs == TORN) for value in (0, 1))
    return np.asarray(np.array([[IDLE, 1], [0, TORN]])[1 * zero.any(axis=0), 1 * one.any(axis=0)])


def _uses(program: Program) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
    """The terms that use a boolean; the logic rows; and the rows that need booleans as variables.

    A relaxation learns from a boolean that has a price or drives an equation.
    """
    row, variable, parameter, _ = program.terms
    kinds, owners, head = program.kinds, program.owners, program.cone_heads[row]
    is_boolean = np.isin(variable, program.booleans)
    is_value = owners >= program.choice_starts[program.choice_count - len(program.booleans)]
    mixed = np.bincount(head, (variable != NONE) & ~is_boolean, len(kinds)) > 0
    varies = np.bincount(head, parameter != NONE, len(kinds)) > 0
    return (
        is_boolean & (kinds[row] <= Kind.SQUARE) & ~is_value[row],
        (kinds <= Kind.EQUAL) & ~mixed & ~varies,
        (kinds > Kind.TAIL) | (owners != NONE) | ((kinds == Kind.EQUAL) & mixed),
    )


def find_clusters(program: Program) -> list[Cluster]:
    """Those that are choices, in the order of their first members."""
    if not len(program.booleans):
        return []
    row, variable, _, value = program.terms
    head, count = program.cone_heads[row], len(program.booleans)
    used, is_logic, binds = _uses(program)
    places = np.full(program.variable_count, NONE)
    places[program.booleans] = np.arange(count)
    links = used & (program.kinds[row] <= Kind.TAIL)
    shape = (len(program.kinds), count)
    uses = sp.csc_array((np.ones(links.sum()), (head[links], places[variable[links]])), shape=shape)
    cluster_of = connected_components(uses.T @ uses, directed=False)[1]
    bound = set(cluster_of[places[variable[used & binds[row]]]].tolist())

    offs = np.full(len(row), TORN)
    switched, switches = find_switches(program)
    offs[switched] = switches.offs
    constants = program.static_rows().offsets
    terms_of = defaultdict(list)
    for term, cluster in zip(
        np.flatnonzero(links), cluster_of[places[variable[links]]].tolist(), strict=True
    ):
        terms_of[cluster].append(term)

    clusters, known = [], {}
    for cluster in dict.fromkeys(cluster_of.tolist()):
        members = np.sort(program.booleans[cluster_of == cluster])
        if cluster in bound or len(members) > _MAX_MEMBERS:
            continue
        terms = np.array(terms_of[cluster], dtype=np.int64)
        rows, at = np.unique(head[terms], return_inverse=True)
        entries, logic = (at, np.searchsorted(members, variable[terms])), is_logic[rows]
        matrix = np.zeros((len(rows), len(members)))
        table = np.full((len(rows), len(members)), NONE)
        np.add.at(matrix, entries, value[terms])
        np.maximum.at(table, entries, offs[terms])
        table = np.where(table == NONE, IDLE, table)[~logic]
        preferences = _merge(table)
        sides = np.column_stack([matrix[logic], constants[rows[logic]]])
        sides = np.vstack([sides, -sides[program.kinds[rows[logic]] == Kind.EQUAL]])
        key = (sides.tobytes(), preferences.tobytes())
        if key not in known:
            known[key] = least_patterns(sides[:, :-1], sides[:, -1], preferences)
        patterns = known[key]
        if patterns is not None and imposed(patterns, table).sum() <= _MAX_ROWS:
            clusters.append(
                Cluster(members, preferences, patterns, rows[logic], rows[~logic], table)
            )
    return clusters


def imposed(patterns: Ints, offs: Ints) -> NDArray[np.bool_]:
    """[pattern, constraint]: whether the pattern leaves it less than fully relaxed."""
    return np.asarray(((patterns[:, None] != offs) & (offs != IDLE)).any(axis=2))
