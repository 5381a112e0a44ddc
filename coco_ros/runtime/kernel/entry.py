"""The compiled functions that Python calls, cached on disk."""

import functools
import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba

from coco_ros.runtime.first_compile import compiles
from coco_ros.runtime.kernel.convex.active_set import SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.levels import PIVOTED, begin, impose_switched
from coco_ros.runtime.kernel.convex.reduction import reduce
from coco_ros.runtime.kernel.convex.slots import FIRST_STRATEGY_SLOT, RELAXATION_SLOT
from coco_ros.runtime.kernel.learning.candidates import assign_strategy, forget
from coco_ros.runtime.kernel.learning.lookup import look_up
from coco_ros.runtime.kernel.learning.ranking import gather_features
from coco_ros.runtime.kernel.learning.wishes import score_alternatives, wish_for_likely
from coco_ros.runtime.kernel.machine import (
    DONE,
    FEATURES,
    FIXED,
    PREPARE,
    REFUSED,
    REHEARSE,
    RESUME,
    UNPROVEN,
    WITH_GUESS,
    Machine,
    cutoff,
)
from coco_ros.runtime.kernel.plumbing.compilation import JIT_OPTIONS, compiled
from coco_ros.runtime.kernel.plumbing.intake import Intake, copy_arguments, is_readable
from coco_ros.runtime.kernel.rows import release_choices, take_parameters
from coco_ros.runtime.kernel.search.online import advance
from coco_ros.runtime.kernel.search.phases import begin_wishes, reset
from coco_ros.runtime.kernel.sparse.problem import Sparse
from coco_ros.runtime.kernel.sparse.solver import solve_sparse
from coco_ros.runtime.kernel.tableau.solver import solve_by_pivots
from coco_ros.runtime.kernel.tableau.start import keep_as_start
from coco_ros.runtime.kernel.tableau.state import UNUSABLE


@compiled
def _prepare(machine: Machine) -> None:
    layout, convex, ranking = machine.layout, machine.convex, machine.candidates.ranking
    if convex.tableau.state == UNUSABLE:
        reduce(layout, convex.store, RELAXATION_SLOT)
        convex.is_reduced = 1
    for strategy in range(len(convex.store.usable) - FIRST_STRATEGY_SLOT):
        assign_strategy(layout, ranking, 0, strategy)
        reduce(layout, convex.store, FIRST_STRATEGY_SLOT + strategy)


@compiled
def _rehearse(machine: Machine) -> None:
    """Solve one node of a typical case, for the directions that the tableau will start from."""
    layout, convex = machine.layout, machine.convex
    if machine.scores:
        score_alternatives(machine.wishes, machine.candidates.ranking, layout.theta)
        wish_for_likely(machine.wishes, layout, machine.trust)
        begin_wishes(machine)
    else:
        release_choices(layout)
        begin(convex, 1, RELAXATION_SLOT)
    impose_switched(convex, 1)
    outcome = solve_by_pivots(convex, 1, math.inf)
    if outcome != TROUBLE and convex.warm[1] == PIVOTED:
        keep_as_start(convex, 1, outcome == SOLVED)


def _source_version() -> int:
    """Numba's cache watches one file and the closure, so each closure holds this digest of all."""
    folder = Path(__file__).parent
    paths = [*sorted(folder.rglob("*.py")), folder.parent / "program.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()
    return int.from_bytes(digest[:7], "big")


def _compile(function: Callable[..., Any], *arguments: Any, nogil: bool) -> Any:
    """The compiled function itself, which spares Numba's dispatch on argument types."""
    return numba.njit(function, cache=True, nogil=nogil, **JIT_OPTIONS).compile(arguments)


@functools.cache
@compiles("the solver's intake")
def intake_entry() -> Callable[[Intake, int], int]:
    """take(intake, id(arguments)): whether the parameters are now in `theta`."""
    if not is_readable():
        return lambda intake, arguments: False
    version = _source_version()

    def take(intake: Intake, arguments: int) -> int:
        return copy_arguments(intake, arguments) if arguments else version

    return cast(Callable[..., int], _compile(take, Intake._numba_type_, numba.intp, nogil=False))


@functools.cache
@compiles("the solver")
def entry() -> Callable[[Machine, int, float], int]:
    """run(machine, request, argument): the argument is the deadline, or for FEATURES a group."""
    version = _source_version()

    def run(machine: Machine, request: int, argument: float) -> int:
        if request < 0:
            return version
        if request == PREPARE:
            _prepare(machine)
            return DONE
        if request != RESUME:
            if not take_parameters(machine.lifting.stated):
                return REFUSED
            if machine.lifting.is_needed:
                take_parameters(machine.layout)
            forget(machine.candidates)
            if request == FEATURES:
                gather_features(machine.candidates.ranking, machine.layout.theta, int(argument))
                return DONE
            reset(machine)
            machine.mode, machine.has_guess = request & ~WITH_GUESS, request & WITH_GUESS
            machine.convex.deadline, machine.convex.in_sequence = argument, machine.has_guess
            if request == REHEARSE:
                _rehearse(machine)
                return DONE
            machine.looks_up = machine.catalogue.count > 0 and request != FIXED
        if machine.looks_up:
            reply = look_up(machine)
            if reply != UNPROVEN:
                return reply
            machine.looks_up = 0
        return advance(machine)

    arguments = (Machine._numba_type_, numba.int64, numba.float64)
    return cast(Callable[..., int], _compile(run, *arguments, nogil=True))


@functools.cache
@compiles("the solver for large problems")
def sparse_entry() -> Callable[[Sparse, Machine], int]:
    """answer(sparse, machine): whether it has settled the node that the machine asks about."""
    version = _source_version()

    def answer(sparse: Sparse, machine: Machine) -> int:
        if machine.level < 0:
            return version
        limit = cutoff(machine)
        outcome, bound = solve_sparse(sparse, machine.convex, machine.level, limit, machine.trial)
        machine.answered, machine.answer, machine.answer_bound = 1, outcome, bound
        return outcome != TROUBLE or bound >= limit

    arguments = (Sparse._numba_type_, Machine._numba_type_)
    return cast(Callable[..., int], _compile(answer, *arguments, nogil=True))
