"""The `coco` command. Commands import what is heavy only when they run."""

import sys

import typer

from coco_ros.cli.bench import app as bench
from coco_ros.cli.demo import demo
from coco_ros.cli.info import info
from coco_ros.cli.learning import generate, train
from coco_ros.cli.precompile import precompile
from coco_ros.cli.simulate import simulate
from coco_ros.cli.solve import solve
from coco_ros.runtime.errors import CocoError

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
    try:
        app(prog_name="coco")
    except CocoError as error:
        print("coco:", *str(error).split(), file=sys.stderr)
        sys.exit(1)
