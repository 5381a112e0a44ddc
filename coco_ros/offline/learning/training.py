"""From labelled cases to a model: the second half of the paper's Algorithm 1."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from coco_ros.offline.data.catalogue import solve_assignments
from coco_ros.offline.data.labels import Labels
from coco_ros.offline.learning.network import (
    OnProgress,
    fit_network,
    import_torch,
    right_strategy_loss,
)
from coco_ros.offline.learning.strategies import (
    Mask,
    cover_with_entries,
    cover_with_strategies,
    unseen_chance,
)
from coco_ros.offline.learning.validation import choose_effort, score
from coco_ros.runtime.engine import Engine, FeatureFunction
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.model import Catalogue, Effort, Model

MIN_CASES = 10
_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 10_000
_MAX_STORED_SOLUTIONS = 1000


class TrainingSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    seed: int = Field(0, ge=0, lt=2**63)
    hidden: tuple[PositiveInt, ...] = Field((64, 64), max_length=8)
    steps: int = Field(20_000, ge=20, description="batches of 256 examples")
    max_strategies: int = Field(1000, ge=1, le=10_000)
    candidates: int = Field(16, ge=1, le=1000, description="strategies that a solve may try")
    focus: bool = Field(False, description="draw hard examples more often")


def _choose_strategies(model: Model, labels: Labels, limit: int) -> tuple[Model, Mask]:
    program, catalogue = model.program, model.catalogue
    if catalogue is None:
        strategies, right = cover_with_strategies(program, labels, limit)
        return replace(model, strategies=strategies), right
    stored, right = cover_with_entries(catalogue, labels.parameters, limit)
    stored = stored[: max(right.shape[1], _MAX_STORED_SOLUTIONS)]
    order = np.append(stored, np.setdiff1d(np.arange(len(catalogue.costs)), stored))
    solutions = np.array(list(solve_assignments(program, catalogue.assignments[stored])))
    catalogue = Catalogue(catalogue.assignments[order], catalogue.costs[order], solutions)
    strategies = catalogue.assignments[: right.shape[1]]
    return replace(model, strategies=strategies, catalogue=catalogue), right


def train_model(
    base: Model,
    labels: Labels,
    settings: TrainingSettings,
    features: FeatureFunction | None = None,
    on_progress: OnProgress | None = None,
) -> Model:
    """Add strategies, a classifier and validation figures to a model that has only a program.

    `base` may also hold a catalogue and provenance. A tenth of the cases is held out: half
    chooses the effort of `fast`, and the other half gives the figures.
    """
    import_torch()
    program, count = base.program, len(labels.costs)
    if count < MIN_CASES:
        raise ProblemError(
            f"only {count} cases are solved, and training needs {MIN_CASES}; generate more, "
            "or have the sampler draw feasible ones"
        )
    if not program.feature_count or not program.choice_count:
        raise ProblemError("there is nothing to learn without parameters and choices or booleans")
    order = np.random.default_rng(settings.seed).permutation(count)
    half = max(1, min(int(_HELD_OUT_SHARE * count), _MAX_HELD_OUT) // 2)
    tuning, validation, training = map(labels.take, np.split(order, [half, 2 * half]))
    if not training.involved.any():
        training = training._replace(involved=~training.involved)

    model, right = _choose_strategies(base, training, settings.max_strategies)
    covered = right.any(axis=1)
    engine = Engine(Model(program), features)
    examples = np.argwhere(training.involved)[covered]
    inputs = np.array(
        [engine.features(training.parameters[case], group) for case, group in examples]
    )
    layers = fit_network(
        inputs,
        right[covered],
        right_strategy_loss,
        settings.hidden,
        settings.steps,
        settings.seed,
        on_progress,
        settings.focus,
    )
    model = replace(model, layers=layers, effort=Effort(settings.candidates))
    model = replace(model, effort=choose_effort(model, tuning, features))
    provenance = {
        "training": settings.model_dump(mode="json"),
        "training_cases": len(training.costs),
        "validation_cases": half,
        "covered": float(covered.mean()),
        "unseen_chance": unseen_chance(program, labels),
        "validation": {
            mode: score(model, validation, mode, features)._asdict() for mode in ("learned", "fast")
        },
    }
    return replace(model, provenance=base.provenance | provenance)
