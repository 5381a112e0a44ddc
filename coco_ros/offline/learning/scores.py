"""A network that scores each alternative by itself, for problems with too many strategies."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.offline.data.labels import Labels
from coco_ros.offline.learning.network import fit_network, import_torch
from coco_ros.runtime.model import Scorer
from coco_ros.runtime.program import Program


def _holding_loss(odds: Any, holds: Any) -> Any:
    # Clamped, because the exponential is very slow where it underflows.
    misses = (odds * (1.0 - 2.0 * holds)).clamp(min=-16.0)
    return import_torch().nn.functional.softplus(misses).sum(1)


def fit_scorer(
    program: Program,
    labels: Labels,
    inputs: NDArray[np.float32],
    **schedule: Any,
) -> Scorer:
    """An alternative that every optimum satisfies, or none does, gets fixed odds instead.

    The schedule is that of `fit_network`.
    """
    widths = np.diff(program.choice_starts)
    choices = np.repeat(np.arange(len(widths)), widths)
    bits = np.arange(len(choices)) - program.choice_starts[choices]
    holds = np.stack(
        [labels.allowed[:, c] >> k & 1 > 0 for c, k in zip(choices, bits.tolist(), strict=True)], 1
    )
    always, varies = holds.all(axis=0), holds.any(axis=0) & ~holds.all(axis=0)
    scored = np.flatnonzero(varies) if varies.any() else np.zeros(1, dtype=np.int64)
    layers = fit_network(inputs, holds[:, scored], _holding_loss, **schedule)
    spread = labels.parameters.std(axis=0) + 1e-300
    oddities = (((labels.parameters - labels.parameters.mean(axis=0)) / spread) ** 2).sum(axis=1)
    priors = np.where(always, 1.0, -1.0) * (math.log(len(holds)) + 2.0)
    return Scorer(layers, scored, priors, labels.parameters[oddities.argmin()])
