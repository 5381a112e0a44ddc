"""`coco info`: describe a model or a data set."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coco_ros.runtime.errors import ParameterError

if TYPE_CHECKING:
    from coco_ros.runtime.model import Model
    from coco_ros.runtime.program import Program

Rows = dict[str, str]


def info(
    what: Annotated[str, typer.Argument(help="A model's name or file, or a data set's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    ros: Annotated[
        bool, typer.Option("--ros", help="Print a parameter file for model_planner to start from.")
    ] = False,
) -> None:
    """Describe a model or a data set: its problem, its cases and how well it does."""
    from coco_ros.runtime.policy import find_model, shipped_models
    from coco_ros.runtime.storage.archive import damaged
    from coco_ros.runtime.storage.model_file import read_model

    path = Path(what).expanduser()
    is_dataset = path.is_dir() and what not in shipped_models()
    if ros and (as_json or is_dataset):
        raise ParameterError("--ros goes with a model alone; give a model, and leave out --json")
    model = _described_dataset(path) if is_dataset else read_model(find_model(what))
    if ros:
        from coco_ros.nodes.bringup.template import parameter_file

        name = what if what in shipped_models() else str(path.absolute())
        print(parameter_file(name, model.program))
        return
    program, recognised = model.program, _recognised(model)
    if as_json:
        facts = {
            "name": program.name,
            "parameters": program.parameters,
            "outputs": {name: output.shape for name, output in program.outputs.items()},
            "strategies": len(model.strategies),
        }
        if plant := _plant(program):
            facts["plant"] = plant
        print(json.dumps(facts | {"recognised": recognised} | model.provenance))
        return
    try:
        print_rows(_rows_of_problem(program, recognised) | rows_of_learning(model))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(what, error) from None


def print_rows(rows: Rows) -> None:
    width = max(map(len, rows))
    for name, text in rows.items():
        typer.echo(f"{name:<{width}}  {text}")


def rows_of_data(summary: Mapping[str, Any]) -> Rows:
    outcomes = "{optimal:,} optimal, {infeasible:,} infeasible, {timed_out:,} timed out"
    rows = {
        "cases": "{sampled:,} sampled with seed {seed}, {recorded:,} recorded".format(**summary),
        "outcomes": outcomes.format(**summary),
        "labelled by": ", ".join(summary["solvers"]) or "nothing yet",
    }
    if summary.get("unproven"):
        rows["unproven"] = "{unproven:,} cases have the best solution found".format(**summary)
    return rows | _rows_of_unseen(summary)


def _rows_of_unseen(facts: Mapping[str, Any]) -> Rows:
    text = "{unseen_chance:.2%} of new cases need a strategy not yet seen (Good-Turing)"
    return {"unseen": text.format(**facts)} if "unseen_chance" in facts else {}


def rows_of_learning(model: Model) -> Rows:
    made = model.provenance
    rows = (rows_of_data(made["data"]) if "data" in made else {}) | _rows_of_unseen(made)
    if model.catalogue is not None:
        rows["catalogue"] = f"{len(model.catalogue.costs):,} assignments that can be optimal"
    if model.layers:
        widths = [model.program.feature_count, *(len(layer.biases) for layer in model.layers)]
        rows["strategies"] = f"{len(model.strategies):,}"
        rows["network"] = " > ".join(map(str, widths))
    if model.scorer is not None:
        widths = [model.program.feature_count, *(len(b) for _, b in model.scorer.layers)]
        rows["scorer"] = " > ".join(map(str, widths)) + ", which fast and exact use"
    if "validation" in made:
        rows["validation"] = "{validation_cases:,} cases held out of training".format(**made)
        for mode, score in made["validation"].items():
            text = "{feasible:.2%} feasible, {near_optimal:.2%} within 0.1%, "
            text += "{within_one_percent:.2%} within 1%, " * ("within_one_percent" in score)
            text += "worst gap {worst_gap:.2%}, {convex_solves:.1f} convex solves"
            rows[f"  {mode}"] = text.format(**score)
    return rows


def _plant(program: Program) -> dict[str, float]:
    from coco_ros.systems.cartpole.plant import plant_of

    return plant_of(program)._asdict() if "cartpole" in program.metadata else {}


def _recognised(model: Model) -> list[str]:
    from coco_ros.runtime.presolve.restatement import describe

    return [] if model.catalogue else describe(model.program)


def _rows_of_problem(program: Program, recognised: list[str]) -> Rows:
    def listed(shapes: Mapping[str, tuple[int, ...]]) -> str:
        return ", ".join(f"{name}{list(shape) or ''}" for name, shape in shapes.items())

    booleans = len(program.booleans)
    integers = len(program.integers)
    size = (
        f"{program.variable_count - booleans - integers:,} real variables, {booleans:,} booleans, "
    )
    size += f"{integers:,} integers, " if integers else ""
    size += f"{program.choice_count - booleans:,} choices"
    if program.group_count > 1:
        size += f" in {program.group_count} groups"
    rows = {
        "problem": f"{program.name} ({'maximise' if program.maximise else 'minimise'})",
        "size": size,
        **({"recognised": "; ".join(recognised)} if recognised else {}),
        "parameters": listed(program.parameters),
        "outputs": listed(
            {name: () if out.as_indices else out.shape for name, out in program.outputs.items()}
        ),
    }
    if plant := _plant(program):
        rows["plant"] = ", ".join(f"{key} {value:g}" for key, value in plant.items())
    if program.custom_features:
        rows["features"] = "a function of your own, which loading needs"
    return rows


def _described_dataset(folder: Path) -> Model:
    """The base model, with the facts that a model trained now would record about its cases."""
    from dataclasses import replace

    from coco_ros.offline.data.dataset import DataSet

    data = DataSet.open(folder)
    facts = {"data": data.summary(), "unseen_chance": data.unseen_chance()}
    return replace(data.base, provenance=facts)
