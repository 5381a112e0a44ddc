"""One file of a data set. See docs/formats.md; every released version must keep opening."""

from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.offline.labels import Labels
from coco_ros.runtime.archive import damaged, read_archive, write_archive
from coco_ros.runtime.program import Floats, Program

FORMAT = "coco_ros shard"
VERSION = 1


class Outcome(IntEnum):
    """How solving a case ended. The numbers are part of the file format."""

    OPTIMAL = 0
    INFEASIBLE = 1
    TIMED_OUT = 2  # or otherwise left without a proof


class Shard(NamedTuple):
    """Every case that was tried, and labels for those solved to optimality."""

    parameters: Floats
    outcomes: NDArray[np.uint8]
    labels: Labels
    solver: str


def same_numbers(first: Floats, second: Floats) -> bool:
    """Equal but for the rounding in which machines differ."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-7, atol=1e-10)


def write_shard(path: Path, shard: Shard) -> None:
    arrays = shard.labels._asdict() | {"parameters": shard.parameters, "outcomes": shard.outcomes}
    # Most choices have few alternatives, and a large data set must fit in memory to be trained on.
    allowed = shard.labels.allowed
    arrays["allowed"] = allowed.astype(np.min_scalar_type(allowed.max(initial=0)))
    write_archive(path, FORMAT, VERSION, {"solver": shard.solver}, arrays)


def read_shard(path: Path, program: Program) -> Shard:
    """Raises FileError for a damaged, foreign or newer file, or one of another problem."""
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        outcomes, solver = arrays["outcomes"], str(header["solver"])
        solved = outcomes == Outcome.OPTIMAL
        layout = {
            "outcomes": ("u", (len(outcomes),)),
            "parameters": ("f", (len(outcomes), program.parameter_count)),
            "costs": ("f", (solved.sum(),)),
            "chosen": ("u", (solved.sum(), program.choice_count)),
            "allowed": ("u", (solved.sum(), program.choice_count)),
            "involved": ("b", (solved.sum(), program.group_count)),
        }
        for name, expected in layout.items():
            if (arrays[name].dtype.kind, arrays[name].shape) != expected:
                raise ValueError(f"its {name} do not fit {program.name}")
        known = (outcomes < len(Outcome)).all() and np.isfinite(arrays["costs"]).all()
        if not (known and (arrays["chosen"] < np.diff(program.choice_starts)).all()):
            raise ValueError("inconsistent labels")
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    columns = {name: arrays[name] for name in Labels._fields}
    labels = Labels(**columns | {"parameters": arrays["parameters"][solved]})
    return Shard(arrays["parameters"], outcomes, labels, solver)
