"""`coco bench suite`: the gallery's problems, or the user's own, against other solvers."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import coco_ros
from coco_ros.runtime.errors import CocoError, ParameterError
from coco_ros.runtime.storage.files import atomic_path

_OUT = Path("out/bench/suite")


def suite(
    problems: Annotated[
        list[str] | None, typer.Argument(help="Gallery names or Python files (the whole gallery).")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(help="models, stored, learning, drawn, growth or loop; repeatable (all)."),
    ] = None,
    cases: Annotated[int, typer.Option(min=1, max=100_000, help="The most for a problem.")] = 100,
    models: Annotated[
        Path, typer.Option(help="The folder of NAME.coco; a missing model is made there.")
    ] = _OUT / "models",
    out: Annotated[Path, typer.Option(help="The folder for tables, JSON and the picture.")] = _OUT,
    time_limit: Annotated[float, typer.Option(help="Seconds for one untrained solve.")] = 10.0,
    deadline: Annotated[float, typer.Option(help="Seconds for a step of the timed loop.")] = 0.004,
    reference_deadline: Annotated[
        float, typer.Option(help="Seconds for a step of the reference loop.")
    ] = 0.25,
) -> None:
    """Compare with Gurobi on published problems or your own, trained and untrained."""
    coco_ros.Problem  # noqa: B018 (explains a missing CVXPY)
    from coco_ros.bench.report import describe_machine
    from coco_ros.bench.suite import report
    from coco_ros.bench.suite.picture import draw_suite
    from coco_ros.bench.suite.problems import find_entries
    from coco_ros.bench.suite.run import PARTS, Suite
    from coco_ros.bench.tables import plain

    if unknown := [part for part in only or () if part not in PARTS]:
        raise ParameterError(f"no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    limits = dict(time_limit=time_limit, deadline=deadline, reference_deadline=reference_deadline)  # noqa: C408
    for name, seconds in limits.items():
        if not 0 < seconds < math.inf:
            raise ParameterError(f"--{name.replace('_', '-')} must be a positive number of seconds")
    entries, announce = find_entries(problems or ()), partial(typer.echo, err=True)
    folder = models.expanduser().absolute()
    run = Suite(entries, folder, cases, time_limit, deadline, reference_deadline, announce)
    parts = [part for part in PARTS if part in (only or PARTS) and run.entries_of(part)]
    if not parts:
        raise ParameterError(
            f"--only {', '.join(only or ())} applies to none of these problems; leave it out"
        )

    sections = [describe_machine()]
    data: dict[str, Any] = {"version": 1, "machine": sections[0], "parts": {}, "summary": {}}
    data |= {"settings": {"cases": cases, **limits}, "failures": run.failures}

    def save() -> None:
        failures = [f"Failed: {plain(failure)}" for failure in run.failures]
        texts = {
            "suite.md": "\n\n".join(sections + failures),
            "suite.json": json.dumps(data, indent=1),
        }
        for name, text in texts.items():
            with atomic_path(out / name) as draft:
                draft.write_text(text + "\n", encoding="utf-8")

    with atomic_path(out / ".writable") as draft:  # refuses a bad folder before the run
        draft.touch()
    (out / ".writable").unlink()
    print(sections[0], flush=True)
    for part in parts:
        if rows := run.run(part):
            data["parts"][part] = rows
            data["summary"] |= report.sum_up(part, rows)
            sections.append(report.as_markdown(part, rows, time_limit))
            print(f"\n{sections[-1]}", flush=True)
        save()  # so that an interrupted run keeps its finished parts
    drawn = draw_suite(data["parts"], out / "suite.png")
    announce(f"the tables{' and the picture' * drawn} are in {out}")
    if run.failures:
        raise CocoError(f"not everything was measured: {'; '.join(run.failures)}")
