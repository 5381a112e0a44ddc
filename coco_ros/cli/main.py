"""The `coco` command. Commands import what is heavy only when they run."""

import sys
import warnings
from typing import Any

import typer

from coco_ros.cli.bench import app as bench
from coco_ros.cli.demo import demo
from coco_ros.cli.info import info
from coco_ros.cli.learning import generate, train
from coco_ros.cli.precompile import precompile
from coco_ros.cli.simulate import simulate
from coco_ros.cli.solve import solve
from coco_ros.runtime.errors import CocoError, CocoWarning

app = typer.Typer(
    help="Mixed-integer convex planning, fast enough for a robot's control loop.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo)
app.command()(simulate)
app.command()(solve)
app.command()(generate)
app.command()(train)
app.command()(info)
app.command()(precompile)
app.add_typer(bench, name="bench")


def main() -> None:
    """Run a command; a CocoError becomes one line on standard error and exit status 1."""
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, CocoWarning):
            print("coco: warning:", *str(message).split(), file=sys.stderr)
        else:
            show_other(message, category, *place, **more)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", CocoWarning)
            warnings.showwarning = show
            app(prog_name="coco")
    except CocoError as error:
        print("coco:", *str(error).split(), file=sys.stderr)
        sys.exit(1)
