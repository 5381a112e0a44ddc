"""`coco solve`: one JSON result for each line of a file. It needs only the runtime."""

from __future__ import annotations

import json
import math
import sys
from contextlib import redirect_stdout
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import coco_ros
from coco_ros.runtime.errors import CocoError, FileError, ParameterError, ProblemError

if TYPE_CHECKING:
    from coco_ros.runtime.engine import FeatureFunction
    from coco_ros.runtime.result import Result

ProblemFile = Annotated[
    Path | None,
    typer.Option(help="The problem's file, if it has a feature function.", show_default=False),
]


class Mode(str, Enum):
    learned = "learned"
    fast = "fast"
    exact = "exact"


def solve(
    model: Annotated[str, typer.Argument(help="A shipped model's name, or a model file.")],
    cases: Annotated[Path, typer.Argument(help="JSON Lines of parameters; - reads a pipe.")],
    mode: Annotated[Mode, typer.Option(help="How hard to try.")] = Mode.fast,
    deadline: Annotated[float | None, typer.Option(help="Seconds for one case.")] = None,
    problem: ProblemFile = None,
) -> None:
    """Solve each line of a file, and print one JSON result a line."""
    from coco_ros.runtime.storage.cases import parse_case
    from coco_ros.runtime.storage.files import numbered_lines

    if deadline is not None and not deadline >= 0:
        raise ParameterError(f"--deadline must be zero or more seconds, not {deadline}")
    policy = coco_ros.load(model, features=features_in(problem))
    program, count, bad = policy.program, 0, 0
    for number, line in numbered_lines("/dev/stdin" if str(cases) == "-" else cases):
        count += 1
        try:
            parameters = program.split(parse_case(program, line))
            record = _as_record(policy.solve(mode=mode.value, deadline=deadline, **parameters))
        except CocoError as error:
            bad += 1
            record = {"status": "error", "error": str(error)}
            typer.echo(f"coco: {cases}, line {number}: {error}", err=True)
        print(json.dumps({"line": number, **record}, allow_nan=False))
    if not count:
        raise FileError(f"{cases} holds no cases; write one JSON object of parameters a line")
    if bad:
        raise typer.Exit(1)


def features_in(path: Path | None) -> FeatureFunction | None:
    """The feature function of a problem file, which fails with a ProblemError of one line."""
    if path is None:
        return None
    coco_ros.Problem  # noqa: B018 (explains a missing CVXPY)
    from coco_ros.offline.problem_file import feature_function, read_problem

    with redirect_stdout(sys.stderr):  # what the file prints is no result
        features = feature_function(read_problem(path))
    if features is None:
        raise ProblemError(f"{path} has no feature function; leave out --problem")
    return features


def _as_record(result: Result) -> dict[str, Any]:
    """JSON has no infinity, so a cost or bound that is not finite is null."""
    record = {
        "status": str(result.status),
        "cost": result.cost if math.isfinite(result.cost) else None,
        "bound": result.bound if math.isfinite(result.bound) else None,
        "source": result.source,
        "convex_solves": result.convex_solves,
        "seconds": result.seconds,
    }
    taken = {"line", "error", *record}
    for name in result.keys():  # noqa: SIM118 (a result is not a dict)
        record[f"output_{name}" if name in taken else name] = result[name].tolist()
    return record
