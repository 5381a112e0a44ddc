"""`coco_ros.generate` and `coco_ros.train`, which the commands of those names call."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from zipfile import is_zipfile

from coco_ros.modeling.assembly import Assembly
from coco_ros.modeling.problem import Problem, Sampler
from coco_ros.offline.data.dataset import DataSet
from coco_ros.offline.data.generation import fill_dataset
from coco_ros.offline.learning.training import train_model
from coco_ros.offline.problem_file import as_problem, feature_function
from coco_ros.offline.progress import show_progress, tell
from coco_ros.offline.recipe import read_recipe
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.errors import FileError, ProblemError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.storage.model_file import save_model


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

    Beside the data set's counts are this run's `solver`, `solver_reason`, `time_limit`, `minutes`
    (None with no budget) and `out_of_time`, which is true if the budget left cases undone.

    Cases already in the folder are kept. Raises a CocoError, having changed nothing, if they
    belong to another problem, sampler or seed.
    """
    chosen = read_recipe(config, "generate", settings).generate
    stated = as_problem(problem, sampler)
    recordings = [Path(path) for path in ([add] if isinstance(add, (str, Path)) else add)]
    assembly, target = _compile(stated), Path(folder).expanduser()
    program = assembly.program
    if not program.parameter_count or not program.choice_count:
        raise ProblemError(
            f"{program.name} leaves nothing to learn; it needs a cp.Parameter, and a Choice, a "
            "boolean, or an integer with at most 62 values. coco_ros.compile solves it as it is"
        )
    with show_progress(progress) as report:
        say = partial(tell, progress)
        data, facts = fill_dataset(target, stated, assembly, chosen, recordings, report, say)
    estimate = {"unseen_chance": data.unseen_chance()} if chosen.until_unseen else {}
    return data.summary() | facts | estimate


def train(
    folder: str | Path,
    out: str | Path,
    *,
    problem: Any = None,
    config: str | Path | None = None,
    progress: bool = True,
    **settings: Any,
) -> Policy:
    """Train on the data set in `folder`, write the model file `out`, and return it loaded.

    problem: as for `generate`. Its features and outputs replace those in the data set. It is
        needed only if it has a feature function.
    settings: those of a recipe's `train` part, which override the recipe in `config`.
    """
    chosen = read_recipe(config, "train", settings).train
    data, target = DataSet.open(folder), Path(out).expanduser()
    base, features = data.base, None
    if problem is not None:
        stated = as_problem(problem)
        base, features = data.restated(_compile(stated).program), feature_function(stated)
    if base.program.custom_features and features is None:
        raise ProblemError(
            f"{base.program.name} has a feature function; give the problem again, as --problem "
            "or problem="
        )
    _check_target(target, data)
    base = replace(base, provenance={"data": data.summary()})
    with show_progress(progress) as report:
        model = train_model(base, data.labels(), chosen, features, partial(report, "training"))
    save_model(model, target)
    return Policy(model, features)


def _check_target(target: Path, data: DataSet) -> None:
    """Refuse a bad path before the training rather than after."""
    try:
        if target.parent.resolve() == data.folder.resolve():
            raise FileError(f"cannot write {target}; name a file outside the data set")
        holds_data = target.is_file() and target.stat().st_size > 0
        if target.is_dir() or (holds_data and target.suffix != ".coco" and not is_zipfile(target)):
            raise FileError(f"{target} exists and is no model; name a file for the model")
        target.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror}; choose another path") from None


def _compile(problem: Problem) -> Assembly:
    with user_code(problem.name):
        return problem.assemble()
