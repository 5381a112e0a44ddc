"""What a model holds: a program, its strategies and the classifier that ranks them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.program import Floats, Ints, Program


class Layer(NamedTuple):
    """inputs @ weights + biases, with a ReLU after every layer but the last."""

    weights: NDArray[np.float32]
    biases: NDArray[np.float32]


class Effort(NamedTuple):
    """How hard the modes try."""

    candidates: int = 16  # strategies to try before giving up on learning
    spread: float = 0.0  # `fast` also tries strategies within this log-probability of the best
    patience: int = 1_000_000  # kernel steps that `fast` spends on improving a solution
    trust: float = 0.0  # the log-odds at which `fast` first takes the scorer's word on a choice
    gap: float = 0.0  # the share of the cost that `fast` does not search for


class Scorer(NamedTuple):
    """The log-odds of each alternative, that the optimum satisfies it."""

    layers: tuple[Layer, ...]
    scored: Ints  # the alternative of each output
    priors: Floats  # of every alternative; they stand where there is no output
    example: Floats  # typical parameters, whose solution a solve starts from


class Catalogue(NamedTuple):
    """Every assignment that can be optimal, where parameters only weigh the cost.

    Entry i costs costs[i] @ (theta, 1). The first entries are the model's strategies, and the
    first len(solutions) entries have their solution stored.
    """

    assignments: Ints
    costs: Floats
    solutions: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A program and what was learned about it. With no layers, the search works alone."""

    program: Program
    strategies: Ints = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    layers: tuple[Layer, ...] = ()
    effort: Effort = field(default_factory=Effort)
    catalogue: Catalogue | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    scorer: Scorer | None = None
