"""Hits gathered into spots, and spots into boxes.

A spot is the running mean of the hits near it. Noise thus averages out, where a grid would round
every surface outwards and keep the worst of the noise.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from coco_ros.systems.freeflyer.obstacles import Array

Links = NDArray[np.int32]

#: A spot's columns: its mean and height, where it began, where it is shown, the sweeps in its
#: mean, and the misses that it can survive.
X, Y, Z, BEGAN, SHOWN, SWEEPS, TRUST, COLUMNS = 0, 1, 2, 3, 5, 7, 8, 9

#: Metres within which a hit joins a spot.
SPACING = 0.02
_LEASH = 0.012  # Metres that a spot may stray; a moving shadow would drag it along a wall.
_STILL = 0.003  # Metres that it may move unshown, so that boxes keep still.
_LONGEST_MEAN, _MOST_TRUST = 30, 3
_TILE = 0.64  # Metres. No box crosses a tile, so a change stays local.
_THIN, _GAP = 0.012, 0.05  # Metres: the thickest box, and the widest gap that it bridges.

# The loops allocate nothing, and counting references to their arrays would take most of the time.
_compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
_inlined = njit(cache=True, _nrt=False, forceinline=True)


def absorb(old: Array, marks: Array, level: float) -> tuple[Array, Array, bool]:
    """The spots after one sweep's (m, 3) hits, the hits on each, and whether any is shown anew.

    Each keeps the height nearest to the sensor's `level`, where it is likeliest to be seen again.
    """
    room = len(old) + len(marks)
    spots, sums = np.empty((room, COLUMNS)), np.empty((room, 3))
    spots[: len(old)], sums[: len(old)] = old, 0.0
    side = 128 if room < 20_000 else 512  # Of the lookup table, which wraps round.
    heads, chain = np.full((side, side), -1, np.int32), np.empty(room, np.int32)
    count, changed = _absorb(spots, len(old), marks, level, sums, heads, chain)
    return spots[:count], sums[:count, 2], changed


@_compiled
def _absorb(
    spots: Array, count: int, marks: Array, level: float, sums: Array, heads: Links, chain: Links
) -> tuple[int, bool]:
    for spot in range(count):
        _link(heads, chain, spots, spot)
    for mark in range(len(marks)):
        x, y, z = marks[mark, 0], marks[mark, 1], marks[mark, 2]
        spot = _nearest(heads, chain, spots, x, y)
        if spot < 0:
            spot, count = count, count + 1
            spots[spot, SWEEPS] = spots[spot, TRUST] = 0.0
            sums[spot, 0] = sums[spot, 1] = sums[spot, 2] = 0.0
            spots[spot, X], spots[spot, Y] = x, y
            spots[spot, BEGAN], spots[spot, BEGAN + 1] = x, y
            _link(heads, chain, spots, spot)
        if sums[spot, 2] == 0 or abs(z - level) < abs(spots[spot, Z] - level):
            spots[spot, Z] = z
        sums[spot, 0] += x
        sums[spot, 1] += y
        sums[spot, 2] += 1
    changed = False
    for spot in range(count):
        if sums[spot, 2]:
            changed |= _settle(spots[spot], sums[spot])
    return count, changed


def cover_spots(spots: Array) -> Array:
    """Thin boxes over the spots. The same spots in a tile give the same boxes."""
    scaled = spots[:, SHOWN : SHOWN + 2].T / _TILE
    tiles = np.floor(scaled)
    (column, row), (x, y) = tiles.astype(np.int64) & 4095, scaled - tiles
    order = np.argsort(2 * (column * 4096 + row) + (x + y))
    boxes = np.empty((len(spots), 4))
    return boxes[: _join(spots, order, boxes)]


@_compiled
def _join(spots: Array, order: NDArray[np.intp], boxes: Array) -> int:
    """Add each spot in turn to a box of its tile that stays thin, or else start a box."""
    count, first, tile = 0, 0, (0, 0)
    for spot in order:
        x, y = spots[spot, SHOWN], spots[spot, SHOWN + 1]
        before, tile = tile, (math.floor(x / _TILE), math.floor(y / _TILE))
        first = first if tile == before else count
        for box in range(count - 1, first - 1, -1):
            left, right = min(boxes[box, 0], x), max(boxes[box, 1], x)
            bottom, top = min(boxes[box, 2], y), max(boxes[box, 3], y)
            gap = max(boxes[box, 0] - x, x - boxes[box, 1], boxes[box, 2] - y, y - boxes[box, 3])
            if gap <= _GAP and min(right - left, top - bottom) <= _THIN:
                _write(boxes[box], left, right, bottom, top)
                break
        else:
            _write(boxes[count], x, x, y, y)
            count += 1
    return count


@_compiled
def _write(box: Array, left: float, right: float, bottom: float, top: float) -> None:
    box[0], box[1], box[2], box[3] = left, right, bottom, top


@_compiled
def _settle(spot: Array, sums: Array) -> bool:
    """One sweep is one sample, because an error in its pose moves all its hits alike."""
    moved = spot[SWEEPS] == 0
    spot[SWEEPS] = min(spot[SWEEPS] + 1, _LONGEST_MEAN)
    spot[TRUST] = min(spot[TRUST] + 1, _MOST_TRUST)
    for axis in range(2):
        mean = spot[axis] + (sums[axis] / sums[2] - spot[axis]) / spot[SWEEPS]
        spot[axis] = min(max(mean, spot[BEGAN + axis] - _LEASH), spot[BEGAN + axis] + _LEASH)
        moved = moved or abs(spot[axis] - spot[SHOWN + axis]) > _STILL
    if moved:
        spot[SHOWN], spot[SHOWN + 1] = spot[X], spot[Y]
    return moved


@_inlined
def _cell(coordinate: float) -> int:
    return math.floor(coordinate * (0.5 / SPACING))


@_inlined
def _link(heads: Links, chain: Links, spots: Array, spot: int) -> None:
    wrap = len(heads) - 1
    bucket = _cell(spots[spot, X]) & wrap, _cell(spots[spot, Y]) & wrap
    chain[spot], heads[bucket] = heads[bucket], spot


@_inlined
def _nearest(heads: Links, chain: Links, spots: Array, x: float, y: float) -> int:
    best, least, wrap = -1, SPACING**2, len(heads) - 1
    column, row = _cell(x - SPACING), _cell(y - SPACING)
    for corner in range(4):
        spot = heads[(column + (corner >> 1)) & wrap, (row + (corner & 1)) & wrap]
        while spot >= 0:
            square = (spots[spot, X] - x) ** 2 + (spots[spot, Y] - y) ** 2
            if square < least:
                best, least = spot, square
            spot = chain[spot]
    return best
