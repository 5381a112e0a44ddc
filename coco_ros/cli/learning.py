"""`coco generate` and `coco train`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import coco_ros
from coco_ros.cli.info import print_rows, rows_of_data, rows_of_learning
from coco_ros.cli.solve import ProblemFile
from coco_ros.runtime.errors import ParameterError

if TYPE_CHECKING:
    from coco_ros.modeling.problem import Problem

_OUT = Path("out")
_OWN_OBJECT = "grasp"
_OWN_PLANT = "cartpole"


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **settings)


def _grasp(text: str, *names: str, **settings: Any) -> Any:
    return _option(text, *names, rich_help_panel="Grasping your own object", **settings)


Config = Annotated[Path | None, _option("A YAML recipe; options override it.")]
Plant = Annotated[
    Path | None,
    _option("A YAML file of masses and sizes.", rich_help_panel="Your own cart-pole"),
]


def generate(
    problem: Annotated[str, typer.Argument(help="A Python file, or a shipped problem's name.")],
    out: Annotated[Path | None, _option("The data set's folder (out/data/NAME).")] = None,
    config: Config = None,
    cases: Annotated[int | None, _option("Sampled cases to hold in all (up to 20,000).")] = None,
    minutes: Annotated[
        float | None, _option("The time budget (4, unless you say which cases to label).")
    ] = None,
    seed: Annotated[int | None, _option("Decides every case (0).")] = None,
    until_unseen: Annotated[
        float | None, _option("Stop once the chance of an unseen strategy is this small.")
    ] = None,
    add: Annotated[list[Path] | None, _option("Label recorded cases from JSON Lines.")] = None,
    solver: Annotated[
        str | None, _option("auto (the default), search, highs, scip, daqp, gurobi or mosek.")
    ] = None,
    time_limit: Annotated[float | None, _option("Seconds to prove one case (10).")] = None,
    workers: Annotated[int | None, _option("Processes (one for each core).")] = None,
    scheduler: Annotated[str | None, _option("The address of a Dask scheduler.")] = None,
    shard_size: Annotated[int | None, _option("Cases in one file (up to 250).")] = None,
    object_file: Annotated[
        Path | None, _grasp("An OBJ, STL or PLY mesh, or points and normals.", "--object")
    ] = None,
    friction: Annotated[float | None, _grasp("The friction coefficient.")] = None,
    fingers: Annotated[int | None, _grasp("How many contacts to choose.")] = None,
    units: Annotated[str | None, _grasp("The mesh's unit: m (the default), cm, mm or in.")] = None,
    points: Annotated[int | None, _grasp("How many candidates to pick on the mesh (24).")] = None,
    centre: Annotated[
        tuple[float, float, float] | None,
        _grasp("The centre of mass, in the file's unit.", "--centre", "--center", metavar="X Y Z"),
    ] = None,
    plant: Plant = None,
) -> None:
    """Sample cases and solve them exactly. Run it again to resume, or to add more."""
    run = coco_ros.generate  # first, since it explains a missing package
    grasp = {"friction": friction, "fingers": fingers, "units": units, "points": points}
    folder = out or _default_folder(problem)
    stated = _find_problem(problem, object_file, {**grasp, "centre": centre}, plant, folder)
    try:
        summary = run(
            stated,
            folder,
            add=add or (),
            config=config,
            cases=cases,
            minutes=minutes,
            seed=seed,
            until_unseen=until_unseen,
            solver=solver,
            time_limit=time_limit,
            workers=workers,
            scheduler=scheduler,
            shard_size=shard_size,
        )
    except KeyboardInterrupt:
        typer.echo("coco: interrupted; run the same command to resume", err=True)
        raise typer.Exit(130) from None
    rows = {"data set": str(folder), **rows_of_data(summary)}
    if summary["out_of_time"]:
        rows["budget"] = "{minutes:g} min, which decided the number of cases".format(**summary)
    print_rows(rows)
    if summary["timed_out"] > summary["optimal"] + summary["unproven"]:
        shortened = summary["minutes"] and time_limit is None
        larger = "--minutes or --time-limit," if shortened else "--time-limit"
        typer.echo(
            "coco: more cases timed out than were solved; check that the cost is bounded, then "
            f"label into a new folder with a larger {larger} or another --solver",
            err=True,
        )


def train(
    data: Annotated[
        str, typer.Argument(help="A data set's folder, or what you gave to coco generate.")
    ],
    out: Annotated[Path | None, _option("The model file (out/NAME.coco).")] = None,
    config: Config = None,
    steps: Annotated[int | None, _option("Batches of 256 examples (20,000).")] = None,
    hidden: Annotated[
        str | None, _option("Widths of the hidden layers (64,64; 128,128 for scores).")
    ] = None,
    max_strategies: Annotated[int | None, _option("The dictionary's limit (1,000).")] = None,
    candidates: Annotated[int | None, _option("Strategies that a solve may try (16).")] = None,
    focus: Annotated[bool | None, _option("Draw hard examples more often (off).")] = None,
    seed: Annotated[int | None, _option("Decides the split and the first weights (0).")] = None,
    problem: ProblemFile = None,
    method: Annotated[str | None, _option("What to learn: auto, strategies or scores.")] = None,
    tolerance: Annotated[
        float | None, _option("How near the optimum fast should get (0.001; 0.005 for scores).")
    ] = None,
    plant: Plant = None,
) -> None:
    """Train a model on a data set, and report how it does on held-out cases."""
    run = coco_ros.train
    from coco_ros.offline.data.dataset import is_dataset

    named = _is_file(data) or (Path(data).name == data and not is_dataset(Path(data)))
    folder = _default_folder(data) if named else Path(data)
    if plant is not None:
        _check_plant(plant, folder)
    target = out or _OUT / f"{folder.resolve().name}.coco"
    policy = run(
        folder,
        target,
        problem=problem or (data if _is_file(data) else None),
        config=config,
        steps=steps,
        hidden=None if hidden is None else re.findall(r"[^,\s]+", hidden),
        max_strategies=max_strategies,
        candidates=candidates,
        focus=focus,
        method=method,
        tolerance=tolerance,
        seed=seed,
    )
    print_rows({"model": str(target), **rows_of_learning(policy.model)})


def _check_plant(file: Path, folder: Path) -> None:
    """The data set keeps its plant, so the file only has to agree."""
    from coco_ros.offline.data.dataset import DataSet
    from coco_ros.systems.cartpole.plant import plant_of, read_plant

    given, program = read_plant(file), DataSet.open(folder).base.program
    if program.name != _OWN_PLANT:
        raise ParameterError(f"{folder} holds cases of {program.name}; leave out --plant")
    for (key, value), kept in zip(given._asdict().items(), plant_of(program), strict=True):
        if value != kept:
            raise ParameterError(
                f"{folder} was made with {key} {kept}, but {file} gives {value}; run"
                " coco generate cartpole with that --plant and another --out"
            )


def _is_file(problem: str) -> bool:
    return problem.lower().endswith(".py")


def _default_folder(problem: str) -> Path:
    return _OUT / "data" / (Path(problem).stem if _is_file(problem) else problem)


def _find_problem(
    name: str, object_file: Path | None, grasp: dict[str, Any], plant: Path | None, folder: Path
) -> Problem | Path:
    from coco_ros.offline.data.dataset import DataSet, is_dataset
    from coco_ros.systems.registry import PROBLEMS, build_problem

    if plant is not None and name != _OWN_PLANT:
        raise ParameterError("--plant goes with `coco generate cartpole`")
    if name == _OWN_OBJECT:
        from coco_ros.systems.grasp.objects import read_object
        from coco_ros.systems.grasp.problem import build

        if object_file is None:
            raise ParameterError("grasp needs --object FILE; the shipped object is grasp-paper")
        obj = read_object(object_file, **grasp)
        if obj.triangles is not None:
            size = " x ".join(f"{column.max() - column.min():.3g}" for column in obj.triangles.T)
            centre = ", ".join(f"{round(value, 6) + 0:.6g}" for value in obj.centre)
            typer.echo(f"it is about {size} m, with its centre of mass at ({centre})", err=True)
        return build(obj)
    if object_file is not None or any(value is not None for value in grasp.values()):
        options = ", ".join(f"--{name}" for name in ("object", *grasp))
        raise ParameterError(f"{options} go with `coco generate grasp`")
    if plant is not None:
        from coco_ros.systems.cartpole import problem
        from coco_ros.systems.cartpole.plant import read_plant

        return problem.build(read_plant(plant))
    if _is_file(name):
        return Path(name)
    if name not in PROBLEMS:
        shipped = ", ".join([*PROBLEMS, _OWN_OBJECT])
        fix = f"give a .py file or one of {shipped}"
        if name.lower().endswith((".yaml", ".yml")):
            fix += "; a cart-pole's file goes after `cartpole --plant`"
        raise ParameterError(f"no problem {name!r}; {fix}")
    if name == "freeflyer" and is_dataset(folder):
        from coco_ros.systems.freeflyer.mpc.boxes import is_box_model
        from coco_ros.systems.freeflyer.mpc.problem import build_for_boxes

        if is_box_model(DataSet.open(folder).base.program.parameters):
            return build_for_boxes()
    return build_problem(name)
