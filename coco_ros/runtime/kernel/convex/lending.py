"""Lend curvature to the directions that have too little of their own.

The active-set method takes the curvature to be 1 in every direction. Where it is less, the rest
is a pull towards a centre, which `convex` moves until the pull is gone. Each direction is
stretched so that this pull is weak, yet keeps the target near enough for rounding not to matter.
"""

import math

from coco_ros.runtime.kernel.convex.slots import NOT_LENT, Reductions
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import fill, set_scaled
from coco_ros.runtime.kernel.rows import evaluate_form

# How many units away the linear cost may put the target.
_FARTHEST = 1e4
# A flat direction's curvature, as a share of the typical real one.
_FLAT_SHARE = 1e-5
# Any direction's least curvature, as a share of the largest.
_LEAST_SHARE = 1e-10


@compiled
def _find_needs(layout: Layout, store: Reductions, slot: int) -> None:
    """Put in `probe` the curvature that each direction should have, for a step of one unit."""
    size, needs, row = store.sizes[slot], store.probe, layout.cost_row
    curved_logs = priced_logs = largest = 0.0
    curved = priced = 0
    for j in range(size):
        slope = layout.scales[row] * evaluate_form(layout, store.basis[slot, j], layout.forms[row])
        needs[j] = abs(slope) * store.spans[slot, j] / _FARTHEST
        largest = max(largest, needs[j], store.own_spans[slot, j] ** 2)
    for j in range(size):
        own = store.own_spans[slot, j] ** 2
        if own > max(needs[j], _LEAST_SHARE * largest):
            curved, curved_logs = curved + 1, curved_logs + math.log(own)
        elif needs[j] > _LEAST_SHARE * largest:
            priced, priced_logs = priced + 1, priced_logs + math.log(needs[j])
    flat = math.exp(priced_logs / priced) if priced else 1.0
    if curved:
        flat = _FLAT_SHARE * math.exp(curved_logs / curved)
    least = _LEAST_SHARE * largest
    for j in range(size):
        own = store.own_spans[slot, j] ** 2
        if max(own, needs[j]) <= least or (curved and own == 0.0):
            needs[j] = max(needs[j], flat, least)


@compiled
def lend(layout: Layout, store: Reductions, slot: int) -> None:
    """Stretch by powers of two, which is exact, so that one solve leaves no trace on the next."""
    _find_needs(layout, store, slot)
    forms, norms = layout.bounded_count, store.inverse_norms[slot]
    changed, lent = store.lent[slot] == NOT_LENT, 0
    for j in range(store.sizes[slot]):
        own = span = store.own_spans[slot, j]
        if store.probe[j] > 4.0 * own * own:
            span = own if own > 0.0 else 1.0
            span *= 2.0 ** float(round(math.log2(math.sqrt(store.probe[j]) / span)))
            lent += 1
        if span != store.spans[slot, j]:
            factor, changed = store.spans[slot, j] / span, True
            set_scaled(store.basis[slot, j], factor, store.basis[slot, j], layout.variable_count)
            set_scaled(store.slopes[slot, j], factor, store.slopes[slot, j], forms)
            store.spans[slot, j], store.curvatures[slot, j] = span, (own / span) ** 2
    store.lent[slot] = lent
    if changed:
        fill(norms, 0.0, forms)
        for j in range(store.sizes[slot]):
            for form in range(forms):
                norms[form] += store.slopes[slot, j, form] ** 2
        for form in range(forms):
            norms[form] = 1.0 / math.sqrt(norms[form])
