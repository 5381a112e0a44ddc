"""Train the baselines on fresh draws, and keep them on disk for the next run."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coco_ros.bench.cases import Sampler, draw_labels
from coco_ros.offline.data.labels import Labels
from coco_ros.offline.learning.network import fit_network, import_torch, right_strategy_loss
from coco_ros.offline.learning.strategies import cover_with_strategies
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Layer, Model
from coco_ros.runtime.program import Floats, Ints, Program
from coco_ros.runtime.storage.archive import Arrays, read_archive, write_archive

_FORMAT, _VERSION = "coco_ros baselines", 1
_MAX_STRATEGIES = 1000
_DEFAULT_HIDDEN = (64, 64)
_NETWORKS = ("undivided", "regressor", "by_group")

Network = tuple[Layer, ...]


class Lessons(NamedTuple):
    """What the baselines know."""

    parameters: Floats  # the training cases
    chosen: Ints  # an optimal assignment of each
    assignments: Ints  # the commonest of those, commonest first
    undivided: Network  # parameters to a score for each of `assignments`
    regressor: Network  # parameters to a score for each alternative
    strategies: Ints  # of one group
    by_group: Network  # a group's features to a score for each of `strategies`


def learn_baselines(
    model: Model, engine: Engine, sampler: Sampler, cases: int, steps: int, cache: Path
) -> Lessons:
    """Train with the model's layer widths, unless the folder `cache` holds the same training."""
    program = model.program
    hidden = [len(layer.biases) for layer in model.layers[:-1]] or list(_DEFAULT_HIDDEN)
    settings = cases, steps, hidden, program.neighbours, program.feature_clip, _ranks_all(model)
    digest = hashlib.sha256(repr(settings).encode())
    first = draw_labels(model, sampler, 1).parameters[0]
    for array in (*program.terms, program.kinds, program.owners, first):
        digest.update(array.tobytes())
    path = cache / f"{digest.hexdigest()[:16]}.zip"
    if not path.exists():
        import_torch()
        labels = draw_labels(model, sampler, cases)
        _save(_train(model, engine, labels, hidden, steps), path)
    if _ranks_all(model):
        return _read(path)._replace(strategies=model.strategies, by_group=model.layers)
    return _read(path)


def _ranks_all(model: Model) -> bool:
    """The paper asks about every group, while a model's classifier knows only those in reach."""
    return bool(model.layers) and model.program.group_count == 1


def _train(model: Model, engine: Engine, labels: Labels, hidden: list[int], steps: int) -> Lessons:
    program, functional = model.program, import_torch().nn.functional
    inputs, chosen = labels.parameters.astype(np.float32), labels.chosen.astype(np.int64)
    assignments, right = _integer_strategies(labels)
    known = right.any(axis=1)
    undivided = fit_network(inputs[known], right[known], right_strategy_loss, hidden, steps, 0)

    switches = np.zeros((len(chosen), program.choice_starts[-1]), dtype=np.float32)
    np.put_along_axis(switches, program.choice_starts[:-1] + chosen, 1.0, axis=1)
    loss = functional.binary_cross_entropy_with_logits
    regressor = fit_network(inputs, switches, loss, hidden, steps, 0)

    lessons = Lessons(labels.parameters, chosen, assignments, undivided, regressor, chosen[:0], ())
    if _ranks_all(model):
        return lessons
    strategies, by_group = _train_on_every_group(program, engine, labels, hidden, steps)
    return lessons._replace(strategies=strategies, by_group=by_group)


def _integer_strategies(labels: Labels) -> tuple[Ints, Any]:
    """The commonest assignments, and a mask of each case's one class among them, if it has one.

    As MLOPT prunes: a case whose own assignment is left out takes the commonest one that its
    optimum satisfies.
    """
    seen, own, counts = np.unique(labels.chosen, axis=0, return_inverse=True, return_counts=True)
    kept = np.argsort(-counts, kind="stable")[:_MAX_STRATEGIES]
    assignments, right = seen[kept].astype(np.int64), own.reshape(-1, 1) == kept
    left = np.flatnonzero(~right.any(axis=1))
    for number, assignment in enumerate(assignments):
        fits = (labels.allowed[left] & (1 << assignment)).all(axis=1)
        right[left[fits], number] = True
        left = left[~fits]
    return assignments, right


def _train_on_every_group(
    program: Program, engine: Engine, labels: Labels, hidden: list[int], steps: int
) -> tuple[Ints, Network]:
    labels = labels._replace(involved=np.ones_like(labels.involved))
    strategies, right = cover_with_strategies(program, labels, _MAX_STRATEGIES)
    groups = range(program.group_count)
    inputs = np.array([engine.features(theta, g) for theta in labels.parameters for g in groups])
    known = right.any(axis=1)
    return strategies, fit_network(
        inputs[known], right[known], right_strategy_loss, hidden, steps, 0
    )


def _save(lessons: Lessons, path: Path) -> None:
    arrays: Arrays = lessons._asdict()
    depths = {}
    for name in _NETWORKS:
        network = arrays.pop(name)
        depths[name] = len(network)
        for index, (weights, biases) in enumerate(network):
            arrays |= {f"{name}{index}_weights": weights, f"{name}{index}_biases": biases}
    write_archive(path, _FORMAT, _VERSION, depths, arrays)


def _read(path: Path) -> Lessons:
    depths, arrays = read_archive(path, _FORMAT, _VERSION)
    networks: dict[str, Any] = {
        name: tuple(
            Layer(arrays.pop(f"{name}{index}_weights"), arrays.pop(f"{name}{index}_biases"))
            for index in range(depths[name])
        )
        for name in _NETWORKS
    }
    return Lessons(**(networks | arrays))
