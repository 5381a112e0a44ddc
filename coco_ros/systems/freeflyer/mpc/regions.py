"""Convex pieces of the free plane, each grown round a stretch of where the robot may go.

A region is a polygon with the model's FACES directions, given by how far it reaches in each.
Lengths are metres from the robot. `normals` holds those directions in the planning frame.
"""

import math
from typing import NamedTuple

from coco_ros.systems.freeflyer.jit import compiled
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.world.geometry import Indices
from coco_ros.systems.freeflyer.world.solids import separation, support

FACES = 16
#: As many as an obstacle has faces, so that one classifier serves both.
REGIONS = 8
_TURN = 2 * math.pi / FACES
_SINE = math.sin(_TURN)
_ROUNDING = 1e-9


class Site(NamedTuple):
    """The solids within reach, and room to work in."""

    solids: Array
    near: Indices
    #: The distance to keep from each of `near`.
    needs: Array
    x: float
    y: float
    normals: Array
    #: The region that no solid has cut.
    window: Array
    #: How far the seed reaches in each direction.
    seed: Array
    #: For each of `near`: what the seed's chord has to spare, and the direction to the solid.
    sights: Array


@compiled
def reach_of(normals: Array, points: Array, reach: Array) -> None:
    """Widen `reach` to hold the points."""
    for face in range(FACES):
        for row in range(len(points)):
            along = normals[face, 0] * points[row, 0] + normals[face, 1] * points[row, 1]
            reach[face] = max(reach[face], along)


@compiled
def holds(normals: Array, region: Array, points: Array) -> bool:
    """Whether all the points are in a region."""
    for row in range(len(points)):
        for face in range(FACES):
            along = normals[face, 0] * points[row, 0] + normals[face, 1] * points[row, 1]
            if along > region[face] + _ROUNDING:
                return False
    return True


@compiled
def _cut(region: Array, face: int, reach: float) -> None:
    """Move a face in, and then each face that this leaves touching nothing."""
    if reach >= region[face]:
        return
    region[face] = reach
    # A face touches unless two others, less than half a turn apart, meet short of it.
    for side in (-1, 1):
        for far in range(2, FACES // 2):
            other, sine = region[(face + side * far) % FACES], _SINES[far]
            for between in range(1, far):
                limit = (reach * _SINES[far - between] + other * _SINES[between]) / sine
                index = (face + side * between) % FACES
                region[index] = min(region[index], limit)


_SINES = tuple(math.sin(steps * _TURN) for steps in range(FACES // 2))


@compiled
def _limit(site: Site, solid: int, mx: float, my: float) -> float:
    """How far a region may reach in direction m, if that alone is to keep it from a solid."""
    return float(
        -support(site.solids, site.near[solid], site.x, site.y, -mx, -my) - site.needs[solid]
    )


@compiled
def _shut_out(site: Site, solid: int, region: Array) -> None:
    """Cut a region back from a solid, with one face or with the two that straddle the way to it."""
    normals, seed, mx, my = site.normals, site.seed, site.sights[solid, 1], site.sights[solid, 2]
    ahead, left = mx * normals[0, 0] + my * normals[0, 1], my * normals[0, 0] - mx * normals[0, 1]
    first = math.floor(math.atan2(left, ahead) / _TURN) % FACES
    second = (first + 1) % FACES
    # m = a * the first normal + b * the second, so the two faces together bound the reach along m.
    a = max((mx * normals[second, 1] - my * normals[second, 0]) / _SINE, 0.0)
    b = max((my * normals[first, 0] - mx * normals[first, 1]) / _SINE, 0.0)
    limit = _limit(site, solid, mx, my)
    if a * region[first] + b * region[second] <= limit + _ROUNDING:
        return
    best, spare = first, -math.inf
    for turn in range(-3, 5):
        face = (first + turn) % FACES
        reach = _limit(site, solid, normals[face, 0], normals[face, 1])
        if region[face] <= reach:
            return
        if reach - seed[face] > spare:
            best, spare = face, reach - seed[face]
    shared = (limit - a * seed[first] - b * seed[second]) / (a + b)
    if spare >= min(shared, 0.7 * shared) - _ROUNDING:
        _cut(region, best, seed[best] + spare)
    elif region[first] <= seed[first] + shared:
        _cut(region, second, (limit - a * region[first]) / b)
    elif region[second] <= seed[second] + shared:
        _cut(region, first, (limit - b * region[second]) / a)
    else:
        _cut(region, first, seed[first] + shared)
        _cut(region, second, seed[second] + shared)


@compiled
def grow(site: Site, points: Array, region: Array) -> bool:
    """Make a region that is clear of every solid. Returns whether it holds the points."""
    sights, count = site.sights, len(site.near)
    ax, ay = site.x + points[0, 0], site.y + points[0, 1]
    bx, by = site.x + points[-1, 0], site.y + points[-1, 1]
    for solid in range(count):
        distance, nx, ny = separation(site.solids, site.near[solid], ax, ay, bx, by)
        sights[solid, 0], sights[solid, 1], sights[solid, 2] = (
            distance - site.needs[solid],
            -nx,
            -ny,
        )
        if sights[solid, 0] < -_ROUNDING:
            return False
    for face in range(FACES):
        site.seed[face], region[face] = -math.inf, site.window[face]
    reach_of(site.normals, points, site.seed)
    # The nearest go first, in bands, as their cuts shut most of the others out too.
    nearest = math.inf
    for solid in range(count):
        nearest = min(nearest, sights[solid, 0])
    while nearest < math.inf:
        band, nearest = 1.5 * max(nearest, 0.0) + 1e-3, math.inf
        for solid in range(count):
            if sights[solid, 0] <= band:
                _shut_out(site, solid, region)
                sights[solid, 0] = math.inf
            nearest = min(nearest, sights[solid, 0])
    return bool(holds(site.normals, region, points))


@compiled
def cover(site: Site, path: Array, regions: Array, count: int, most: int, owners: Array) -> int:
    """Add regions until each step of `path` is in one, or there are `most`. Returns their count.

    Step k is the triangle of rows 2k to 2k + 2. `owners` gets its region, or -1.
    """
    steps, step = len(path) // 2, 0
    for each in range(steps):
        owners[each] = -1.0
    while step < steps:
        owner = count - 1
        while owner >= 0 and not holds(site.normals, regions[owner], path[2 * step : 2 * step + 3]):
            owner -= 1
        if owner >= 0:
            owners[step], step = owner, step + 1
            continue
        if count == most:
            break
        length = steps - step
        while length and not grow(site, path[2 * step : 2 * (step + length) + 1], regions[count]):
            length = length * 2 // 3
        if length:
            count += 1
            continue
        # No region holds the whole step, but one round its start may lead on.
        count += grow(site, path[2 * step : 2 * step + 2], regions[count])
        break
    return count
