"""From labelled cases to a model: the second half of the paper's Algorithm 1."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from coco_ros.offline.data.catalogue import solve_assignments
from coco_ros.offline.data.labels import Labels
from coco_ros.offline.learning.network import (
    OnProgress,
    fit_network,
    import_torch,
    right_strategy_loss,
)
from coco_ros.offline.learning.scores import fit_scorer
from coco_ros.offline.learning.strategies import (
    Mask,
    cover_with_entries,
    cover_with_strategies,
    share_covered,
    unseen_chance,
)
from coco_ros.offline.learning.validation import price, score, tune_candidates, tune_trust
from coco_ros.runtime.engine import Engine, FeatureFunction
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.model import Catalogue, Effort, Model
from coco_ros.runtime.program import Ints, Program

MIN_CASES = 10
_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 10_000
_MAX_STORED_SOLUTIONS = 1000
# The default widths and tolerance of each method.
_DEFAULTS = {"strategies": ((64, 64), 1e-3), "scores": ((128, 128), 5e-3)}
# A dictionary that is right for fewer held-out cases than this is not worth a classifier.
_LEAST_COVER = 0.99
# A classifier that needs no more convex solves than this leaves nothing to gain.
_FEW_SOLVES = 3.0
# Nor does a scorer that needs this little, in kernel steps.
_LITTLE_WORK = 200.0
_STRONG_DECAY = 0.5
# Rare misses show only among many cases, so a scorer is tuned on up to this share, and this many.
_TUNING_SHARE, _AMPLE_TUNING = 0.15, 1500


class TrainingSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    seed: int = Field(0, ge=0, lt=2**63)
    method: Literal["auto", "strategies", "scores"] = "auto"
    tolerance: float | None = Field(None, gt=0, lt=1, description="of the cost, for `fast`")
    hidden: tuple[PositiveInt, ...] | None = Field(None, max_length=8)
    steps: int = Field(20_000, ge=20, description="batches of 256 examples")
    max_strategies: int = Field(1000, ge=1, le=10_000)
    candidates: int = Field(16, ge=1, le=1000, description="strategies that a solve may try")
    focus: bool = Field(False, description="draw hard examples more often")

    def of(self, method: str) -> tuple[tuple[int, ...], float]:
        """The widths and the tolerance."""
        hidden, tolerance = _DEFAULTS[method]
        return hidden if self.hidden is None else self.hidden, self.tolerance or tolerance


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


class _Trainer(NamedTuple):
    settings: TrainingSettings
    training: Labels
    tuning: Labels
    features: FeatureFunction | None
    on_progress: OnProgress | None

    def inputs(self, program: Program, examples: Ints) -> NDArray[np.float32]:
        """For pairs of a training case and a group."""
        engine, parameters = Engine(Model(program), self.features), self.training.parameters
        return np.array([engine.features(parameters[case], group) for case, group in examples])

    def schedule(self, method: str) -> dict[str, Any]:
        chosen = self.settings.model_dump(include={"steps", "seed", "focus"})
        return chosen | {"hidden": self.settings.of(method)[0], "on_progress": self.on_progress}

    def add_classifier(self, model: Model, right: Mask, has_rival: bool) -> Model:
        """With a scorer to come, a classifier that needs a long search is not worth tuning."""
        covered, schedule = right.any(axis=1), self.schedule("strategies")
        inputs = self.inputs(model.program, np.argwhere(self.training.involved)[covered])
        model = replace(
            model, layers=fit_network(inputs, right[covered], right_strategy_loss, **schedule)
        )
        engine, tolerance = Engine(model, self.features), self.settings.of("strategies")[1]
        return replace(
            model, effort=tune_candidates(engine, model.effort, self.tuning, tolerance, has_rival)
        )

    def add_scorer(self, model: Model) -> Model:
        """Where many optima tie, the labels are noisy, and a restrained network does better."""
        program, tolerance = model.program, self.settings.of("scores")[1]
        inputs = self.inputs(program, np.argwhere(np.ones((len(self.training.costs), 1))))
        schedule, tried = self.schedule("scores"), []
        restraint = {"steps": max(self.settings.steps // 4, 20), "decay": _STRONG_DECAY}
        for changes in ({}, restraint):
            model = replace(
                model, scorer=fit_scorer(program, self.training, inputs, **schedule | changes)
            )
            priced = tune_trust(Engine(model, self.features), model.effort, self.tuning, tolerance)
            tried.append((priced, replace(model, effort=priced.effort)))
            if priced.price <= _LITTLE_WORK:
                break
        return min(tried, key=lambda pair: pair[0])[1]

    def better(self, model: Model) -> Model:
        """A model with a classifier, with a scorer for `fast` too if that serves it better."""
        engine, tolerance = Engine(model, self.features), self.settings.of("scores")[1]
        ours = price(engine, model.effort, self.tuning, tolerance)
        if not ours.shortfall and score(engine, self.tuning, "fast").convex_solves <= _FEW_SOLVES:
            return model
        scoring = self.add_scorer(model)
        theirs = price(Engine(scoring, self.features), scoring.effort, self.tuning, tolerance)
        return scoring if theirs < ours else model


def _check(base: Model, labels: Labels, method: str) -> None:
    program, count = base.program, len(labels.costs)
    if count < MIN_CASES:
        raise ProblemError(
            f"only {count} cases are solved, and training needs {MIN_CASES}; generate more, "
            "or have the sampler draw feasible ones"
        )
    if not program.feature_count or not program.choice_count:
        raise ProblemError("there is nothing to learn without parameters and choices or booleans")
    if method == "scores" and (program.group_count > 1 or base.catalogue is not None):
        raise ProblemError(
            f"{program.name} has groups or a catalogue, which need strategies; drop method=scores"
        )


def train_model(
    base: Model,
    labels: Labels,
    settings: TrainingSettings,
    features: FeatureFunction | None = None,
    on_progress: OnProgress | None = None,
) -> Model:
    """Add a classifier of strategies, a scorer or both to a model that has only a program.

    `base` may also hold a catalogue and provenance. Some cases are held out to choose the
    method and the effort of `fast`, and others to give the figures.
    """
    import_torch()
    _check(base, labels, settings.method)
    program, count = base.program, len(labels.costs)
    method = "strategies" if program.group_count > 1 or base.catalogue else settings.method
    order = np.random.default_rng(settings.seed).permutation(count)
    half = max(1, min(int(_HELD_OUT_SHARE * count), _MAX_HELD_OUT) // 2)
    ample = 0 if method == "strategies" else min(int(_TUNING_SHARE * count), _AMPLE_TUNING)
    ends = np.cumsum([max(half, ample), half])
    tuning, validation, training = map(labels.take, np.split(order, ends))
    if not training.involved.any():
        training = training._replace(involved=~training.involved)
    trainer = _Trainer(settings, training, tuning, features, on_progress)

    base = replace(base, effort=Effort(settings.candidates))
    model, right = _choose_strategies(base, training, settings.max_strategies)
    if method == "auto" and share_covered(program, model.strategies, tuning) < _LEAST_COVER:
        method = "scores"
    if method == "scores":
        model = trainer.add_scorer(base)
    else:
        model = trainer.add_classifier(model, right, has_rival=method == "auto")
        model = trainer.better(model) if method == "auto" else model
    engine = Engine(model, features)
    provenance = {
        "training": settings.model_dump(mode="json"),
        "training_cases": len(training.costs),
        "validation_cases": half,
        "covered": float(right.any(axis=1).mean()),
        "unseen_chance": unseen_chance(program, labels),
        "validation": {
            mode: score(engine, validation, mode)._asdict() for mode in ("learned", "fast")
        },
    }
    return replace(model, provenance=base.provenance | provenance)
