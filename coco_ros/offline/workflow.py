"""`coco_ros.generate` and `coco_ros.train`, which the commands of those names call."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from coco_ros.modeling.problem import Problem, Sampler
from coco_ros.offline.dataset import DataSet
from coco_ros.offline.generation import fill_dataset
from coco_ros.offline.problem_file import as_problem
from coco_ros.offline.progress import show_progress
from coco_ros.offline.recipe import read_recipe
from coco_ros.offline.training import train_model
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.engine import FeatureFunction
from coco_ros.runtime.errors import FileError, ProblemError
from coco_ros.runtime.files import atomic_path
from coco_ros.runtime.model_file import save_model
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Program


def generate(
    problem: Any,
    folder: str | Path,
    *,
    sampler: Sampler | None = None,
    add: str | Path | Sequence[str | Path] = (),
    config: str | Path | None = None,
    progress: bool = True,
    **settings: Any,
) -> dict[str, Any]:
    """Sample and solve cases into the data set in `folder`, and return its counts.

    problem: a Problem, a cvxpy.Problem with `sampler`, or the path of a Python file.
    add: JSON Lines files of recorded parameters to label too.
    settings: those of a recipe's `generate` part, which override the recipe in `config`.

    Cases already in the folder are kept. Raises a CocoError, having changed nothing, if they
    belong to another problem, sampler or seed.
    """
    chosen = read_recipe(config, "generate", settings).generate
    stated = as_problem(problem, sampler)
    recordings = [Path(path) for path in ([add] if isinstance(add, (str, Path)) else add)]
    program, target = _compile(stated), Path(folder).expanduser()
    if not program.parameter_count or not program.choice_count:
        raise ProblemError(
            f"{program.name} leaves nothing to learn; it needs a cp.Parameter, and a Choice or a "
            "boolean variable"
        )
    with show_progress(progress) as report:
        data = fill_dataset(target, program, stated.sampler, chosen, recordings, report)
    estimate = {"unseen_chance": data.unseen_chance()} if chosen.until_unseen else {}
    return data.summary() | estimate


def train(
    folder: str | Path,
    out: str | Path,
    *,
    features: FeatureFunction | None = None,
    config: str | Path | None = None,
    progress: bool = True,
    **settings: Any,
) -> Policy:
    """Train on the data set in `folder`, write the model file `out`, and return it loaded.

    features: the problem's feature function, if it has one.
    settings: those of a recipe's `train` part, which override the recipe in `config`.
    """
    chosen = read_recipe(config, "train", settings).train
    data, target = DataSet.open(folder), Path(out).expanduser()
    if data.base.program.custom_features and features is None:
        raise ProblemError(
            f"{data.base.program.name} has features of your own; pass that function as "
            "features=, or its file as --problem"
        )
    if target.is_dir() or target.parent.resolve() == data.folder.resolve():
        raise FileError(f"cannot write the model to {target}; name a file outside the data set")
    base = replace(data.base, provenance={"data": data.summary()})
    # Opened first, so that a bad path is refused before the training rather than after.
    with atomic_path(target) as draft, show_progress(progress) as report:
        draft.touch()
        model = train_model(base, data.labels(), chosen, features, partial(report, "training"))
        save_model(model, draft)
    return Policy(model, features)


def _compile(problem: Problem) -> Program:
    with user_code(problem.name):
        return problem.compile()
