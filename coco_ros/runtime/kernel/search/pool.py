"""Open nodes that the search has set aside, best bound first. Each is a chain of decisions."""

import math

import numpy as np

from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.struct import Integers, Struct, Vector

# Once it is full, each node that is taken out is searched to the end.
_CAPACITY = 1 << 17


class Pool(Struct):
    count: int
    parents: Integers  # the decision before each, or NONE
    choices: Integers
    masks: Integers
    elders: Integers  # the alternatives that earlier siblings cover
    splits: Vector

    waiting: int
    bounds: Vector  # a heap
    ends: Integers  # the last decision of each node in it


def build_pool() -> Pool:
    names = ("parents", "choices", "masks", "elders", "ends")
    return Pool(
        **{name: np.zeros(_CAPACITY, dtype=np.int64) for name in names},
        **{name: np.zeros(_CAPACITY) for name in ("splits", "bounds")},
    )


@inlined
def least_waiting(pool: Pool) -> float:
    return pool.bounds[0] if pool.waiting else math.inf


@compiled
def push(pool: Pool, end: int, bound: float) -> None:
    place = pool.waiting
    pool.waiting += 1
    while place > 0 and pool.bounds[(place - 1) // 2] >= bound:
        above = (place - 1) // 2
        pool.bounds[place], pool.ends[place] = pool.bounds[above], pool.ends[above]
        place = above
    pool.bounds[place], pool.ends[place] = bound, end


@compiled
def pop(pool: Pool) -> int:
    pool.waiting -= 1
    best, last, place = int(pool.ends[0]), pool.waiting, 0
    while 2 * place + 1 < last:
        below = 2 * place + 1
        below += below + 1 < last and pool.bounds[below + 1] < pool.bounds[below]
        if pool.bounds[last] <= pool.bounds[below]:
            break
        pool.bounds[place], pool.ends[place] = pool.bounds[below], pool.ends[below]
        place = below
    pool.bounds[place], pool.ends[place] = pool.bounds[last], pool.ends[last]
    return best
