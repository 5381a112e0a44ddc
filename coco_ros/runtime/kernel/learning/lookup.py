"""Solve from a catalogue: the cost of every assignment is one dot product."""

import math

from coco_ros.runtime.kernel.convex.active_set import SOLVED
from coco_ros.runtime.kernel.learning.ranking import rank_next
from coco_ros.runtime.kernel.machine import (
    DONE,
    EXACT,
    FROM_LEARNING,
    LEARNED,
    NEEDS_SOLVER,
    NO_SOURCE,
    UNPROVEN,
    Machine,
    X,
    accept_trial,
    cutoff,
    is_proven,
    write_report,
)
from coco_ros.runtime.kernel.plumbing.clock import now
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import combine, copy
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.switches import switch_to_node


@compiled
def _cheapest(totals: Vector, count: int) -> int:
    best, least = 0, math.inf
    for entry in range(count):
        if totals[entry] < least:
            best, least = entry, totals[entry]
    return best


@compiled
def _use_stored(machine: Machine, entry: int) -> None:
    copy(machine.trial, machine.catalogue.solutions[entry], machine.layout.variable_count)
    accept_trial(machine, -math.inf)


@compiled
def look_up(machine: Machine) -> int:
    """UNPROVEN: the catalogue is too coarse for these weights, so the search must go on."""
    layout, catalogue, ranking = machine.layout, machine.catalogue, machine.candidates.ranking
    if machine.mode == LEARNED:
        if len(ranking.strategies):
            rank_next(ranking, layout.theta, 0, 0)
            _use_stored(machine, ranking.ranked[0, 0])
            machine.source = FROM_LEARNING if machine.source else NO_SOURCE
        write_report(machine, -math.inf)
        return DONE

    totals, costs, weights = catalogue.totals, catalogue.costs, layout.parameter_count
    combine(totals, costs[weights], layout.theta, costs, weights, catalogue.count)
    best = _cheapest(totals, catalogue.count)
    if machine.answered:
        if machine.answer == SOLVED:
            accept_trial(machine, -math.inf)
    else:
        if len(catalogue.solutions):
            stored = _cheapest(totals, len(catalogue.solutions))
            _use_stored(machine, stored)
        if totals[best] < cutoff(machine):
            for choice in range(len(layout.assigned)):
                layout.assigned[choice] = catalogue.assignments[best, choice]
            switch_to_node(layout)
            machine.convex.moved = 0
            machine.convex_solves += 1
            return NEEDS_SOLVER
    bound = totals[best] - catalogue.errors[weights]
    for i in range(weights):
        bound -= abs(layout.theta[i]) * catalogue.errors[i]
    machine.answered, cost = 0, machine.best_cost
    proven = cost < math.inf and is_proven(layout, machine.report[X:], cost, bound)
    if machine.mode == EXACT and not proven and now() < machine.convex.deadline:
        return UNPROVEN
    write_report(machine, bound)
    return DONE
