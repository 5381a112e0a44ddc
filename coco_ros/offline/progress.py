"""Progress on standard error: bars on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

Report = Callable[[str, int, int], None]  # the stage, how much of it is done, and of how much
Say = Callable[[str], None]

_LOG_SECONDS = 10.0


def tell(shown: bool, text: str) -> None:
    """One line. Rich puts it above any bars."""
    if shown:
        print(text, file=sys.stderr)


@contextmanager
def show_progress(shown: bool) -> Iterator[Report]:
    console = Console(stderr=True, highlight=False)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bars = Progress(*columns, console=console, disable=not (shown and console.is_terminal))
    tasks: dict[str, TaskID] = {}
    logged = -_LOG_SECONDS

    def report(stage: str, done: int, total: int) -> None:
        nonlocal logged
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage, completed=done)
        bars.update(tasks[stage], completed=done, total=total)
        due = done == total or time.monotonic() - logged >= _LOG_SECONDS
        if shown and due and not console.is_terminal:
            console.print(f"{stage}: {done:,} of {total:,}")
            logged = time.monotonic()

    with bars:
        yield report
