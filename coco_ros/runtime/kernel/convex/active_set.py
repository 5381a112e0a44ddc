"""The nearest point to a target in an intersection of half-spaces, one half-space at a time.

This is Goldfarb and Idnani's dual method on a thin QR factorisation. Invariant: `point` is the
nearest point to `target` in the active half-spaces, so its distance only grows. Each level of the
search tree has its own copy, which warm-starts the next. Nothing here proves anything: it keeps
the half-spaces as they were given, with their multipliers, for `certificates` to check.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import (
    LANES,
    add_scaled,
    combine,
    copy,
    dot,
    fill,
    rotate,
    set_scaled,
    zeros,
)
from coco_ros.runtime.kernel.plumbing.struct import Integers, Matrices, Matrix, Struct, Vector
from coco_ros.runtime.program import NONE

SOLVED, INFEASIBLE, CUT_OFF, TROUBLE, OUT_OF_TIME, BLOCKED, IMPRECISE = range(7)
# A half-space is unit normal @ point <= LIMIT, give or take its DOUBT. The caller calls it TAG,
# and its normal was given at this LENGTH.
LIMIT, DOUBT, TAG, LENGTH = range(LANES)

# A unit normal with a smaller square than this outside the active span depends on it.
_DEPENDENT = 1e-16


class ActiveSet(Struct):
    size: int
    counts: Integers
    points: Matrix
    targets: Matrix
    multipliers: Matrix
    facts: Matrices  # [level, i]: the LIMIT, DOUBT, TAG and LENGTH of each active half-space
    normals: Matrices
    frames: Matrices  # [level, i]: orthonormal vectors that span the active normals
    triangles: Matrices  # [level, j, i <= j]: normal j along frame vector i

    normal: Vector  # the argument of `add` and `shift_target`
    newest: Vector  # the facts of the half-space being added
    inside: Vector  # the normal along the frame
    outside: Vector  # the rest of it
    work: Vector
    shares: Vector  # `inside` as a mix of the active normals


def build_active_set(levels: int, size: int) -> ActiveSet:
    levels += 1  # `tangents` works in the last
    return ActiveSet(
        counts=np.zeros(levels),
        facts=np.zeros((levels, size, LANES)),
        newest=zeros(LANES),
        **{name: zeros(levels, size) for name in ("points", "targets", "multipliers")},
        **{name: zeros(levels, size, size) for name in ("normals", "frames", "triangles")},
        **{name: zeros(size) for name in ("normal", "inside", "outside", "shares", "work")},
    )


@compiled
def restart(active: ActiveSet, level: int, gradient: Vector) -> None:
    """No half-spaces, and the target where the cost's gradient would vanish."""
    active.counts[level] = 0
    set_scaled(active.targets[level], -1.0, gradient, active.size)
    copy(active.points[level], active.targets[level], active.size)
    fill(active.normal, 0.0, len(active.normal))


@compiled
def inherit(active: ActiveSet, level: int, parent: int) -> None:
    count, size = active.counts[parent], active.size
    active.counts[level] = count
    copy(active.points[level], active.points[parent], size)
    copy(active.targets[level], active.targets[parent], size)
    copy(active.multipliers[level], active.multipliers[parent], count)
    for i in range(count):
        copy(active.facts[level, i], active.facts[parent, i], LANES)
        copy(active.normals[level, i], active.normals[parent, i], size)
        copy(active.frames[level, i], active.frames[parent, i], size)
        copy(active.triangles[level, i], active.triangles[parent, i], i + 1)


@inlined
def _split_normal(active: ActiveSet, frame: Matrix, count: int) -> float:
    """Fill `inside` and `outside`; return the square of `outside`."""
    size, inside, outside = active.size, active.inside, active.outside
    for i in range(count):
        inside[i] = dot(frame[i], active.normal, size)
        active.work[i] = -inside[i]
    combine(outside, active.normal, active.work, frame, count, size)
    square = dot(outside, outside, size)
    if square < 1e-3:
        # So much has cancelled that the rest is no longer orthogonal to the frame.
        for i in range(count):
            share = dot(frame[i], outside, size)
            inside[i] += share
            add_scaled(outside, -share, frame[i], size)
        square = dot(outside, outside, size)
    return square


@inlined
def _first_to_leave(active: ActiveSet, level: int, count: int) -> tuple[int, float]:
    """Fill `shares`; return the half-space whose multiplier reaches zero first, and when."""
    shares, triangle = active.shares, active.triangles[level]
    multipliers = active.multipliers[level]
    copy(active.work, active.inside, count)
    leaving, step = NONE, math.inf
    for back in range(count):
        j = unsigned(count - 1 - back)
        shares[j] = share = active.work[j] * (1.0 / triangle[j, j])
        add_scaled(active.work, -share, triangle[j], j)
        if share > 1e-12 and multipliers[j] < step * share:
            leaving, step = int(j), max(multipliers[j], 0.0) / share
    return leaving, step


@inlined
def _drop(active: ActiveSet, level: int, leaving: int) -> float:
    """Remove a half-space, keeping the split of the normal; return what its square gains."""
    frame, triangle, inside = active.frames[level], active.triangles[level], active.inside
    last = active.counts[level] - 1
    for place in range(leaving, last):
        j, after = unsigned(place), unsigned(place + 1)
        a, b = triangle[after, j], triangle[after, after]
        length = math.sqrt(a * a + b * b)
        cosine, sine = a / length, b / length
        for later in range(after + 1, last + 1):
            a, b = triangle[later, j], triangle[later, after]
            triangle[later, j] = cosine * a + sine * b
            triangle[later, after] = cosine * b - sine * a
        copy(triangle[j], triangle[after], place)
        triangle[j, j] = length
        a, b = inside[j], inside[after]
        inside[j], inside[after] = cosine * a + sine * b, cosine * b - sine * a
        rotate(frame[j], frame[after], cosine, sine, active.size)
        active.multipliers[level, j] = active.multipliers[level, after]
        copy(active.facts[level, j], active.facts[level, after], LANES)
        copy(active.normals[level, j], active.normals[level, after], active.size)
    active.counts[level] = last
    add_scaled(active.outside, inside[last], frame[last], active.size)
    gain: float = inside[last] * inside[last]
    return gain


@compiled
def _pull(active: ActiveSet, level: int, excess: float, limit: float) -> int:
    """Raise the multiplier of the unit `normal` until `excess` is gone or it reaches `limit`."""
    size, point, multipliers = active.size, active.points[level], active.multipliers[level]
    square = _split_normal(active, active.frames[level], active.counts[level])
    multiplier = 0.0
    while True:
        count = active.counts[level]
        leaving, step = _first_to_leave(active, level, count)
        moves = square > _DEPENDENT and count < size
        full_step = min(excess / square if moves else math.inf, limit - multiplier)
        if leaving == NONE and full_step == math.inf:
            return BLOCKED
        arrives = leaving == NONE or full_step <= step
        step = full_step if arrives else step
        multiplier += step
        add_scaled(multipliers, -step, active.shares, count)
        if moves:
            add_scaled(point, -step, active.outside, size)
            excess -= step * square
        if arrives:
            break
        square += _drop(active, level, leaving)
    if limit == math.inf:
        if not moves:
            return TROUBLE
        length = math.sqrt(square)
        set_scaled(active.frames[level, count], 1.0 / length, active.outside, size)
        copy(active.triangles[level, count], active.inside, count)
        active.triangles[level, count, count] = length
        multipliers[count] = multiplier
        copy(active.normals[level, count], active.normal, size)
        copy(active.facts[level, count], active.newest, LANES)
        active.counts[level] = count + 1
    return SOLVED


@inlined
def add(active: ActiveSet, level: int, violation: float) -> int:
    """Move into the half-space of `normal` and `newest`, which the point violates by this much.

    BLOCKED means that the active normals, mixed by `shares`, seem to cancel this one.
    """
    length, newest = math.sqrt(dot(active.normal, active.normal, active.size)), active.newest
    if length == 0.0:
        fill(active.shares, 0.0, len(active.shares))
        newest[LENGTH] = 1.0
        return BLOCKED
    inverse = 1.0 / length
    set_scaled(active.normal, inverse, active.normal, active.size)
    newest[LIMIT], newest[DOUBT] = newest[LIMIT] * inverse, newest[DOUBT] * inverse
    newest[LENGTH] = length
    return _pull(active, level, violation * inverse, math.inf)


@compiled
def refine(active: ActiveSet, level: int) -> None:
    """Take out the rounding that the steps have left in the point and the multipliers."""
    size, count, point = active.size, active.counts[level], active.points[level]
    frame, triangle, normals = active.frames[level], active.triangles[level], active.normals[level]
    multipliers, stray, moves = active.multipliers[level], active.outside, active.inside
    combine(stray, point, multipliers, normals, count, size)
    add_scaled(stray, -1.0, active.targets[level], size)
    for j in range(count):
        active.shares[j] = -dot(frame[j], stray, size)
        add_scaled(stray, active.shares[j], frame[j], size)
    add_scaled(point, -1.0, stray, size)
    for j in range(count):
        excess = dot(normals[j], point, size) - active.facts[level, j, LIMIT]
        for i in range(j):
            excess -= triangle[j, i] * moves[i]
        moves[j] = excess / triangle[j, j]
    for j in range(count):
        add_scaled(point, -moves[j], frame[j], size)
        moves[j] += active.shares[j]
    _first_to_leave(active, level, count)
    for j in range(count):
        multipliers[j] = max(multipliers[j] + active.shares[j], 0.0)


@inlined
def shift_target(active: ActiveSet, level: int, length: float) -> int:
    """Subtract `normal`, which is this long, from the target."""
    add_scaled(active.targets[level], -1.0, active.normal, active.size)
    set_scaled(active.normal, 1.0 / length, active.normal, active.size)
    return _pull(active, level, math.inf, length)
