"""`coco simulate`: closed loops without ROS, as fast as the machine allows."""

from __future__ import annotations

import statistics
from collections import Counter
from contextlib import ExitStack
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coco_ros.runtime.errors import FileError, ParameterError, describe_invalid

if TYPE_CHECKING:
    from collections.abc import Sequence

    from coco_ros.sim.trials import Trial

_PICTURES = (".png", ".svg", ".pdf", ".gif")


class System(str, Enum):
    freeflyer = "freeflyer"
    cartpole = "cartpole"


class Simulator(str, Enum):
    mujoco = "mujoco"
    gazebo = "gazebo"


class Law(str, Enum):
    contact = "contact"
    exact = "exact"
    lqr = "lqr"


def _flyer(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Free-flyer", show_default=False, **settings)


def _fault(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Disturbances")


Point = tuple[float, float] | None


def simulate(
    system: Annotated[System, typer.Argument(help="The robot.")],
    file: Annotated[str, typer.Argument(help="One run as YAML or JSON, or many as JSON Lines.")],
    log: Annotated[Path | None, typer.Option(help="Write one JSON line a run here.")] = None,
    sim: Annotated[Simulator, typer.Option(help="gazebo is Gazebo 11.")] = Simulator.mujoco,
    picture: Annotated[
        Path | None, typer.Option(help="Draw each run: .png, .svg, .pdf, or .gif to animate.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="A model file, with its plant.")] = None,
    run: Annotated[int | None, typer.Option(help="Only this run of the file, from 1.")] = None,
    duration: Annotated[float | None, typer.Option(help="Give up after this time (s).")] = None,
    start: Annotated[Point, _flyer("The start (m); a Nav2 map needs it.", metavar="X Y")] = None,
    goal: Annotated[Point, _flyer("The goal (m); a Nav2 map needs it.", metavar="X Y")] = None,
    mass: Annotated[float | None, _flyer("Mass (kg).")] = None,
    thrust: Annotated[float | None, _flyer("Largest force (N).")] = None,
    speed_limit: Annotated[float | None, _flyer("Largest speed (m/s).")] = None,
    radius: Annotated[float | None, _flyer("Radius (m).")] = None,
    margin: Annotated[float | None, _flyer("Room to keep beyond the radius (m).")] = None,
    appearing_boxes: Annotated[int | None, _flyer("Drop this many boxes ahead.", min=0)] = None,
    push: Annotated[Point, _flyer("A steady outside force (N).", metavar="FX FY")] = None,
    scan: Annotated[
        bool,
        typer.Option(
            "--scan", help="Know obstacles only from a laser.", rich_help_panel="Free-flyer"
        ),
    ] = False,
    velocity_error: Annotated[
        float | None, _flyer("0.1 makes moving obstacles' velocities 10% wrong.")
    ] = None,
    controller: Annotated[
        Law | None,
        typer.Option(
            help="exact proves each plan; lqr is the baseline.", rich_help_panel="Cart-pole"
        ),
    ] = None,
    mass_error: Annotated[float, _fault("0.1 makes the real robot 10% heavier.")] = 0.0,
    position_noise: Annotated[float, _fault("Standard deviation (m or rad).")] = 0.0,
    delay: Annotated[float, _fault("Time until a command acts (s).")] = 0.0,
    seed: Annotated[int, _fault("Seeds the noise.")] = 0,
) -> None:
    """Run a controller against a simulator, without ROS and faster than real time."""
    from pydantic import ValidationError

    from coco_ros.sim.loop import Disturbances
    from coco_ros.sim.trials import Options, cart_pole_trials, flyer_trials

    unknowns = _given(push=push, scan=scan or None, velocity_error=velocity_error)
    try:
        faults = Disturbances(
            mass_error=mass_error, position_noise=position_noise, delay=delay, seed=seed, **unknowns
        )
        options = Options(
            simulator=sim.value, model=model, run=run, duration=duration, disturbances=faults
        )
    except ValidationError as error:
        raise ParameterError(f"bad option {describe_invalid(error)}") from None

    limits = _given(mass=mass, thrust=thrust, speed_limit=speed_limit, radius=radius, margin=margin)
    flyer = _given(start=start, goal=goal, appearing_boxes=appearing_boxes)
    foreign = (
        _given(controller=controller) if system is System.freeflyer else limits | flyer | unknowns
    )
    if foreign:
        names = ", ".join("--" + name.replace("_", "-") for name in foreign)
        raise ParameterError(f"{system.value} does not take {names}; leave that out")
    _check_outputs(Path(file), log, picture)
    with ExitStack() as resources:
        if system is System.freeflyer:
            trials = flyer_trials(file, options, limits, **flyer)
        else:
            lqr, exact = controller is Law.lqr, controller is Law.exact
            trials = cart_pole_trials(file, options, lqr, resources, exact)
        _report(trials, log, picture)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_outputs(source: Path, log: Path | None, picture: Path | None) -> None:
    if picture and picture.suffix.lower() not in _PICTURES:
        raise ParameterError(f"cannot draw {picture}; end its name with {', '.join(_PICTURES)}")
    if log and log.exists() and source.exists() and log.samefile(source):
        raise ParameterError(f"--log would overwrite the input {source}; choose another path")


def _report(trials: Sequence[Trial], log: Path | None, picture: Path | None) -> None:
    """Run each trial and log it at once, so that an interruption loses no finished run."""
    outcomes: Counter[str] = Counter()
    ratios: list[float] = []
    for trial in trials:
        record = trial.run()
        if log:
            _append(log, record.to_json(), first=not outcomes)
        outcomes[record.outcome] += 1
        line = f"run {trial.number}: {record.outcome} at {record.times[-1]:.2f} s"
        if (clearance := record.details.get("clearance")) is not None:
            line += f", clearance {clearance:.3f} m"
        if known := record.details.get("known_time"):
            ratios += [record.times[-1] / known] * (record.outcome == "reached")
        if reason := record.details.get("reason"):
            line += f" ({reason})"
        typer.echo(line)
        if picture:
            numbered = picture.with_stem(f"{picture.stem}-{trial.number}")
            trial.draw(record, numbered if len(trials) > 1 else picture)
    others = "".join(f", {count} {name}" for name, count in outcomes.items() if name != "reached")
    if ratios:
        typer.echo(f"median time: {statistics.median(ratios):.3f} of known_time")
    typer.echo(f"{outcomes['reached']} of {len(trials)} reached{others}")


def _append(log: Path, line: str, first: bool) -> None:
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        with open(log, "w" if first else "a") as stream:
            stream.write(line + "\n")
    except OSError as error:
        raise FileError(f"cannot write {log}: {error.strerror}; choose another path") from None
