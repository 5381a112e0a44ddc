"""The compiled functions that Python calls, cached on disk."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba

from coco_ros.runtime.first_compile import compiles
from coco_ros.runtime.kernel.convex.reduction import FIRST_STRATEGY_SLOT, RELAXATION_SLOT, reduce
from coco_ros.runtime.kernel.learning.candidates import assign_strategy, forget
from coco_ros.runtime.kernel.learning.lookup import look_up
from coco_ros.runtime.kernel.learning.ranking import gather_features
from coco_ros.runtime.kernel.machine import (
    DONE,
    FEATURES,
    FIXED,
    PREPARE,
    REFUSED,
    RESUME,
    UNPROVEN,
    Machine,
)
from coco_ros.runtime.kernel.plumbing.compilation import JIT_OPTIONS, compiled
from coco_ros.runtime.kernel.plumbing.intake import Intake, copy_arguments, is_readable
from coco_ros.runtime.kernel.rows import release_choices, take_parameters
from coco_ros.runtime.kernel.search.online import advance, reset


@compiled
def _prepare(machine: Machine) -> None:
    layout, store, ranking = machine.layout, machine.convex.store, machine.candidates.ranking
    release_choices(layout)
    reduce(layout, store, RELAXATION_SLOT)
    for strategy in range(min(len(store.usable) - FIRST_STRATEGY_SLOT, len(ranking.strategies))):
        assign_strategy(layout, ranking, 0, strategy)
        reduce(layout, store, FIRST_STRATEGY_SLOT + strategy)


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
            if not take_parameters(machine.layout):
                return REFUSED
            forget(machine.candidates)
            if request == FEATURES:
                gather_features(machine.candidates.ranking, machine.layout.theta, int(argument))
                return DONE
            reset(machine)
            machine.mode, machine.convex.deadline = request, argument
            machine.looks_up = machine.catalogue.count > 0 and request != FIXED
        if machine.looks_up:
            reply = look_up(machine)
            if reply != UNPROVEN:
                return reply
            machine.looks_up = 0
        return advance(machine)

    arguments = (Machine._numba_type_, numba.int64, numba.float64)
    return cast(Callable[..., int], _compile(run, *arguments, nogil=True))
