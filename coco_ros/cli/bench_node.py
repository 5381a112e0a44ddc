"""`coco bench node`: the free-flyer planner's delay and memory, measured over DDS."""

from typing import Annotated

import typer

from coco_ros.cli.demo import ros_graph

_ROWS = 10


def node(
    seconds: Annotated[float, typer.Option(min=1, max=86400, help="How long to run.")] = 30.0,
    bursts: Annotated[bool, typer.Option(help="Send 500 Hz for one second in five.")] = False,
) -> None:
    """Time the real freeflyer_planner from state published to trajectory received, at 50 Hz."""
    import numpy as np

    def row(label: str, states: int, delays: list[float], memory: int) -> None:
        median, tail = 1e3 * np.percentile(delays or [np.nan], [50, 99])
        figures = f"{states:8} {len(delays):8} {median:10.2f} {tail:8.2f} {memory / 1e6:10.1f}"
        print(f"{label:>8} {figures}", flush=True)

    with ros_graph() as graph:
        from coco_ros.bench.latency import measure

        print(" up to s   states    plans  median ms   99% ms  memory MB")
        intervals = []
        for interval in measure(graph, seconds / _ROWS, _ROWS, bursts):
            intervals.append(interval)
            row(f"{seconds * len(intervals) / _ROWS:g}", *interval)
    states, delays, memory = zip(*intervals, strict=True)
    row("all", sum(states), [delay for part in delays for delay in part], max(memory))
