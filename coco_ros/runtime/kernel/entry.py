"""The one compiled function that Python calls, cached on disk."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numba

from coco_ros.runtime.kernel.candidates import assign_strategy, forget
from coco_ros.runtime.kernel.lookup import look_up
from coco_ros.runtime.kernel.machine import (
    DONE,
    FEATURES,
    FIXED,
    PREPARE,
    REFUSED,
    RESUME,
    Machine,
)
from coco_ros.runtime.kernel.online import advance, reset
from coco_ros.runtime.kernel.ranking import gather_features
from coco_ros.runtime.kernel.reduction import FIRST_STRATEGY_SLOT, RELAXATION_SLOT, reduce
from coco_ros.runtime.kernel.rows import release_choices, take_parameters
from coco_ros.runtime.kernel.struct import JIT_OPTIONS, compiled

Entry = Callable[[Machine, int, float], int]


@compiled
def _prepare(machine: Machine) -> None:
    layout, store, ranking = machine.layout, machine.convex.store, machine.candidates.ranking
    release_choices(layout)
    reduce(layout, store, RELAXATION_SLOT)
    for strategy in range(min(len(store.usable) - FIRST_STRATEGY_SLOT, len(ranking.strategies))):
        assign_strategy(layout, ranking, 0, strategy)
        reduce(layout, store, FIRST_STRATEGY_SLOT + strategy)


@functools.cache
def entry() -> Entry:
    """run(machine, request, argument): the argument is the deadline, or for FEATURES a group."""
    # Numba's cache watches one file and the closure, so the closure holds a digest of them all.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources).digest()[:7]
    version = int.from_bytes(digest, "big")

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
        if machine.catalogue.count and machine.mode != FIXED:
            return look_up(machine)
        return advance(machine)

    dispatcher = numba.njit(run, cache=True, nogil=True, **JIT_OPTIONS)
    # Calling the compiled function itself spares Numba's dispatch on argument types.
    return cast(Entry, dispatcher.compile((Machine._numba_type_, numba.int64, numba.float64)))
