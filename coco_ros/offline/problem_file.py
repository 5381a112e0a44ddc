"""Find the problem in a user's Python file, or make one from a plain CVXPY problem."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Problem, Sampler
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.engine import FeatureFunction
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.storage.files import MAX_DOCUMENT_BYTES, read_text

_PROBLEMS = (Problem, cp.Problem)
_BUILDER = re.compile(r"(build|make|create|get)(_\w+)?|(\w+_)?problem")
_SAMPLER = re.compile(r"(\w+_)?(sample|sampler|draw)(_\w+)?")


def as_problem(stated: Any, sampler: Sampler | None = None) -> Problem:
    """A Problem from a Problem, a cvxpy.Problem or a file. `sampler` replaces its own."""
    if isinstance(stated, (str, Path)):
        stated = read_problem(stated)
    elif isinstance(stated, cp.Problem):
        stated = Problem(stated.objective, stated.constraints)
    elif not isinstance(stated, Problem):
        raise ProblemError(
            f"a {type(stated).__name__} is no problem; give a coco_ros.Problem, a cvxpy.Problem "
            "or the path of a Python file"
        )
    problem: Problem = stated
    return replace(problem, sampler=sampler) if sampler else problem


def feature_function(problem: Problem) -> FeatureFunction | None:
    """The problem's own, if it has one, made to fail with a ProblemError that names the line."""
    features = problem.features
    return user_code("the feature function")(features) if callable(features) else None


def read_problem(path: str | Path) -> Problem:
    """Run the file, without its `__main__` block. Raises a CocoError that names the line."""
    path = Path(path).expanduser()
    text, module = read_text(path, MAX_DOCUMENT_BYTES), ModuleType("coco_problem_file")
    module.__file__, names = str(path), vars(module)
    folder, known = str(path.resolve().parent), set(sys.modules)
    sys.path.insert(0, folder)
    sys.modules[module.__name__] = module
    try:
        with user_code(str(path)):
            exec(compile(text, str(path), "exec", dont_inherit=True), names)
            problem = as_problem(_find_problem(names))
            _name_leaves(names)
            if problem.sampler is None:
                problem = replace(problem, sampler=_find_sampler(names))
            if problem.features is None and _is_own(names.get("features"), names):
                problem = replace(problem, features=names["features"])
    finally:
        # What cannot be imported by name is sent to workers whole, so they need no copy of it.
        del sys.modules[module.__name__]
        sys.path.remove(folder)
    _send_neighbours_whole(Path(folder), set(sys.modules) - known)
    return replace(problem, name=path.stem) if problem.name == Problem.name else problem


def _send_neighbours_whole(folder: Path, imported: set[str]) -> None:
    """Modules that the file imported from beside itself are not on the workers' path."""
    for name in imported:
        source, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
        beside = source and Path(source).is_relative_to(folder / top)
        if top != "coco_ros" and (beside or source == str(folder / f"{top}.py")):
            cloudpickle.register_pickle_by_value(sys.modules[name])


def _is_own(value: Any, names: Mapping[str, Any]) -> bool:
    return inspect.isfunction(value) and value.__module__ == names["__name__"]


def _takes(function: Any, *arguments: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True


def _find_problem(names: Mapping[str, Any]) -> Any:
    if isinstance(names.get("problem"), _PROBLEMS):
        return names["problem"]
    for kind in _PROBLEMS:
        found = {id(value): name for name, value in names.items() if isinstance(value, kind)}
        if len(found) > 1:
            raise ProblemError(
                f"there are several problems ({', '.join(found.values())}); name one `problem`"
            )
        if found:
            return names[found.popitem()[1]]
    for name, function in list(names.items()):
        if _BUILDER.fullmatch(name) and _is_own(function, names) and _takes(function):
            built = function()
            for part in built if isinstance(built, tuple) else [built]:
                if isinstance(part, _PROBLEMS):
                    return part
    raise ProblemError(
        "no problem found; assign a coco_ros.Problem or a cvxpy.Problem to `problem`, "
        "or return one from build()"
    )


def _find_sampler(names: Mapping[str, Any]) -> Callable[[np.random.Generator], Any] | None:
    found = [name for name in ("sample", "sampler") if callable(names.get(name))] or [
        name for name, value in names.items() if _SAMPLER.fullmatch(name) and _takes(value, None)
    ]
    if len(found) > 1 and "sample" not in found:
        raise ProblemError(f"there are several samplers ({', '.join(found)}); name one `sample`")
    return names[found[0]] if found else None


def _name_leaves(names: Mapping[str, Any]) -> None:
    """Give `x0 = cp.Parameter(4)` the name x0. CVXPY has no public way to rename."""
    for name, leaf in names.items():
        is_leaf = isinstance(leaf, (cp.Parameter, cp.Variable))
        if is_leaf and re.fullmatch(r"(param|var)\d+", leaf.name()):
            leaf._name = name
