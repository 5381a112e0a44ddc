"""`coco demo`: the real nodes and a simulator, as separate processes."""

import signal
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer

from coco_ros.cli.simulate import Simulator
from coco_ros.runtime.errors import CocoError, UnavailableError


class System(str, Enum):
    freeflyer = "freeflyer"
    cartpole = "cartpole"
    grasp = "grasp"


@contextmanager
def ros_graph() -> Iterator[Any]:
    """A private `Graph`, whose nodes also end when this process is terminated."""
    try:
        import coco_ros.msg  # noqa: F401
        from coco_ros.nodes.bringup.graph import Graph
    except ImportError as error:
        raise UnavailableError(
            f"this needs ROS 2 and the coco_ros interfaces ({error}); "
            "source a workspace that holds coco_ros, or run `make demo` in a clone"
        ) from None
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with Graph() as graph:
            yield graph
    finally:
        signal.signal(signal.SIGTERM, before)


def demo(
    system: Annotated[System, typer.Argument(help="What to show.")],
    sim: Annotated[Simulator, typer.Option(help="gazebo is Gazebo 11.")] = Simulator.mujoco,
    scene: Annotated[str, typer.Option(help="A file of runs, or the flyer's traffic.")] = "",
    run: Annotated[int, typer.Option(help="Which of the file's runs.")] = 1,
    model: Annotated[str, typer.Option(help="A shipped model's name, or a model file.")] = "",
    speed: Annotated[float, typer.Option(min=0.05, max=10, help="Times real time.")] = 1.0,
    picture: Annotated[
        Path | None, typer.Option(help="A .png, .svg or .pdf; out/demo-SYSTEM.png by default.")
    ] = None,
) -> None:
    """Run the real ROS 2 nodes, and save a picture. Exits 0 on success."""
    from rich.progress import BarColumn, Progress, TextColumn

    from coco_ros.nodes.bringup.description import describe
    from coco_ros.systems.drawing import STILLS, check_suffix

    picture = picture or Path("out", f"demo-{system.value}.png")
    check_suffix(picture, *STILLS)
    engine = "gazebo_classic" if sim is Simulator.gazebo else "mujoco"
    bring_up = describe(
        system.value, "none" if system is System.grasp else engine, model, scene, run
    )
    if bring_up.robot is not None:
        bring_up.robot.parameters.update(real_time_factor=speed, autostart=False)
        if sim is Simulator.gazebo:
            from coco_ros.sim.gazebo.install import find_or_install

            find_or_install()

    columns = (BarColumn(20), TextColumn("{task.description}", markup=False))
    progress = Progress(*columns, transient=True, disable=not sys.stdout.isatty())
    with ros_graph() as graph, progress:
        from coco_ros.msg import PlanStatus
        from coco_ros.nodes.bringup.demos import DEMOS

        statuses = graph.listen(PlanStatus, "status")
        for spec in filter(None, [bring_up.planner, bring_up.robot]):
            process = graph.start(spec.executable, **spec.parameters)
            print(f"started {spec.executable} (process {process.popen.pid}, domain {graph.domain})")
        task = progress.add_task("waiting for the nodes", total=1.0)
        next_line = 0.0

        def show(share: float, words: str) -> None:
            nonlocal next_line
            if solve := next((each for each in statuses[:-200:-1] if each.solve_status), None):
                words += f", last solve {1e3 * solve.solve_seconds:.2f} ms ({solve.source})"
            progress.update(task, completed=max(share, 0.0), description=words)
            if progress.disable and time.monotonic() >= next_line:
                print(words, flush=True)
                next_line = time.monotonic() + 1.5

        outcome = DEMOS[system.value](graph, bring_up, statuses, picture, show)

    if solves := [status for status in statuses if status.solve_status]:
        times = [1e3 * solve.solve_seconds for solve in solves]
        sources = ", ".join(f"{n} {name}" for name, n in Counter(s.source for s in solves).items())
        print(
            f"solves: {sources}; median {statistics.median(times):.3f} ms, max {max(times):.3f} ms"
        )
    if not outcome.success:
        raise CocoError(outcome.summary + (f"; see {picture}" if bring_up.robot else ""))
    print(f"{outcome.summary}; saved {picture}")
