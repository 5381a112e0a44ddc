"""`coco bench`: models against exact solvers and baselines, and the runtime's own figures."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import coco_ros
from coco_ros.cli.bench_model import model_planner
from coco_ros.cli.bench_robots import cartpole_steps, freeflyer_replans, node, traffic_scenes
from coco_ros.cli.bench_suite import suite
from coco_ros.cli.solve import features_in
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.resources import resource_path
from coco_ros.runtime.storage.files import atomic_path

if TYPE_CHECKING:
    from coco_ros.bench.cases import Cases, Sampler
    from coco_ros.runtime.model import Model

PAPER_MODELS = ("cartpole-paper", "freeflyer-paper", "grasp-paper")
_RUNTIME_CASES = 1000

Models = Annotated[
    list[str] | None,
    typer.Option("--model", help="A shipped name or a file; repeatable (the paper's three)."),
]
ProblemFile = Annotated[Path | None, typer.Option(help="Your model's Python file, to draw from.")]
CasesFile = Annotated[
    Path | None, typer.Option("--cases", help="JSON Lines of parameters, and any known optimum.")
]

app = typer.Typer()
app.command()(cartpole_steps)
app.command()(freeflyer_replans)
app.command()(traffic_scenes)
app.command()(model_planner)
app.command()(node)
app.command()(suite)


@app.callback(invoke_without_command=True)
def bench(
    context: typer.Context,
    models: Models = None,
    problem: ProblemFile = None,
    cases_file: CasesFile = None,
    fresh: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="Draw this many feasible cases.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32, help="Decides the fresh draws.")] = 0,
    methods: Annotated[
        list[str] | None, typer.Option("--method", help="Run only this one; repeatable.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer cases, less training.")] = False,
    out: Annotated[Path, typer.Option(help="The folder for tables and plots.")] = Path("out/bench"),
) -> None:
    """Compare with exact solvers and baselines; print tables and draw plots."""
    if context.invoked_subcommand:
        if models or problem or cases_file or fresh or methods or quick:
            raise ParameterError(f"put options after `{context.invoked_subcommand}`, not before")
        return
    chosen = _read_models(models, problem, cases_file)
    from coco_ros.bench import report
    from coco_ros.bench.comparison import FULL, METHODS, QUICK, Comparison
    from coco_ros.bench.panels import draw_panels

    if unknown := [name for name in methods or () if name not in METHODS]:
        raise ParameterError(f"no method {unknown[0]!r}; choose from {', '.join(METHODS)}")
    if fresh and cases_file:
        raise ParameterError("give --fresh or --cases, not both")
    budget, machine = QUICK if quick else FULL, report.describe_machine()
    problems, sections = [], [machine]
    with atomic_path(out / "tables.md") as tables, atomic_path(out / "results.json") as results:
        tables.touch()  # refuses a bad folder before the run rather than after
        print(machine, flush=True)
        for model in chosen:
            name, sampler = model.program.name, _find_sampler(model, problem)
            file = None if fresh else cases_file or _shipped_cases(model, problem)
            count = fresh or (None if file and not quick else budget.cases)
            cases = _get_cases(model, sampler, file, count, seed)
            features = features_in(problem) if model.program.custom_features else None
            comparison = Comparison(model, cases, budget, out / "baselines", sampler, features)
            for method in comparison.run(methods or METHODS):
                typer.echo(f"{name}: {method}", err=True)
            problems.append(report.as_data(comparison))
            sections.append(report.as_markdown(problems[-1]))
            print(f"\n{sections[-1]}", flush=True)
            if comparison.trials:
                picture = "bench_" + re.sub(r"[^\w-]", "_", name)[:100] + ".png"
                draw_panels(model.program, comparison.trials, out / picture)
        tables.write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        data = {"version": 1, "machine": machine, "problems": problems}
        results.write_text(json.dumps(data, indent=1) + "\n")
    typer.echo(f"tables and plots are in {out}", err=True)


@app.command()
def runtime(
    models: Models = None,
    problem: ProblemFile = None,
    cases_file: CasesFile = None,
    solves: Annotated[int, typer.Option(min=100, help="To watch memory over.")] = 1_000_000,
) -> None:
    """Measure start-up time, memory over many solves, and how far deadlines are overshot."""
    chosen = _read_models(models, problem, cases_file)
    from coco_ros.bench.runtime import measure_footprint, measure_overshoot
    from coco_ros.bench.tables import duration, plain, table
    from coco_ros.runtime.policy import find_model

    rows = []
    for name, model in zip(models or PAPER_MODELS, chosen, strict=True):
        if model.program.custom_features:
            raise ParameterError(f"{name} needs a feature function, which this cannot measure")
        typer.echo(f"{name}: {solves:,} solves", err=True)
        file = cases_file or _shipped_cases(model, problem)
        cases = _get_cases(model, _find_sampler(model, problem), file, _RUNTIME_CASES, 0)
        calls, reached, late, worst = measure_overshoot(model, cases.parameters)
        start, *sizes = measure_footprint(find_model(name), cases.parameters, solves)
        memory = [f"{size / 1e6:.1f} MB" for size in sizes]
        deadlines = f"{calls:,}", f"{reached:,}", str(late), duration(worst)
        rows.append([plain(model.program.name), duration(start), *memory, *deadlines])
    heads = ["Model", "First solution", f"After {solves // 100:,} solves", f"After {solves:,}"]
    heads += ["Peak", "Calls with a deadline", "Reached it", "Late", "Worst overshoot"]
    print(table(heads, rows))


def _read_models(names: list[str] | None, problem: Path | None, cases: Path | None) -> list[Model]:
    coco_ros.Problem  # noqa: B018 (explains a missing CVXPY)
    from coco_ros.runtime.policy import find_model
    from coco_ros.runtime.storage.model_file import read_model

    if (problem or cases) and len(names or ()) != 1:
        raise ParameterError("--problem and --cases belong to one model; name it with --model")
    return [read_model(find_model(name)) for name in names or PAPER_MODELS]


def _find_sampler(model: Model, problem: Path | None) -> Sampler | None:
    from coco_ros.offline.problem_file import read_problem
    from coco_ros.systems.registry import PROBLEMS, build_problem

    if problem:
        return read_problem(problem).sampler
    name = model.program.name
    name = "grasp-paper" if name == "grasp" else name  # all objects share the tasks' weights
    return build_problem(name).sampler if name in PROBLEMS else None


def _shipped_cases(model: Model, problem: Path | None) -> Path | None:
    name = model.program.name
    return resource_path("cases", f"{name}.jsonl") if name in PAPER_MODELS and not problem else None


def _get_cases(
    model: Model, sampler: Sampler | None, file: Path | None, count: int | None, seed: int
) -> Cases:
    from coco_ros.bench.cases import draw_cases, read_cases

    if file:
        return read_cases(file, model, count)
    if sampler is None or count is None:
        raise ParameterError(
            f"{model.program.name} has no cases; give --cases FILE.jsonl, or --problem FILE.py "
            "with a sampler"
        )
    return draw_cases(model, sampler, count, seed)
