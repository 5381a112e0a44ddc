"""One file of a data set. See docs/formats.md; every released version must keep opening."""

from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.offline.data.labels import Labels
from coco_ros.runtime.program import MAX_MAGNITUDE, Floats, Program
from coco_ros.runtime.storage.archive import Arrays, damaged, read_archive, write_archive

FORMAT = "coco_ros shard"
VERSION = 2


class Outcome(IntEnum):
    """How solving a case ended. The numbers are part of the file format."""

    OPTIMAL = 0
    INFEASIBLE = 1
    TIMED_OUT = 2  # or otherwise left without a proof or a label
    UNPROVEN = 3  # labelled with the best solution found; since version 2


def is_labelled(outcomes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return np.isin(outcomes, (Outcome.OPTIMAL, Outcome.UNPROVEN))


def _version(outcomes: NDArray[np.uint8]) -> int:
    """The oldest version that can hold these, so that older releases open what they can."""
    return 2 if (outcomes == Outcome.UNPROVEN).any() else 1


class Shard(NamedTuple):
    """Every case that was tried, and labels for the optimal and the unproven ones."""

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
    write_archive(path, FORMAT, _version(shard.outcomes), {"solver": shard.solver}, arrays)


def read_shard(path: Path, program: Program) -> Shard:
    """Raises FileError for a damaged, foreign or newer file, or one of another problem."""
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        outcomes, solver = arrays["outcomes"], str(header["solver"])
        solved = is_labelled(outcomes)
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
        _check_values(arrays, program)
        if header["version"] < _version(outcomes):
            raise ValueError("its version has no unproven cases")
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    parameters, costs = (arrays[name].astype(np.float64) for name in ("parameters", "costs"))
    chosen = arrays["chosen"].astype(np.uint8)
    labels = Labels(parameters[solved], costs, chosen, arrays["allowed"], arrays["involved"])
    return Shard(parameters, outcomes.astype(np.uint8), labels, solver)


def _check_values(arrays: Arrays, program: Program) -> None:
    """Training indexes and shifts by these, and hands the parameters to the kernel."""
    if not (np.abs(arrays["parameters"]) <= np.float64(MAX_MAGNITUDE)).all():
        raise ValueError(f"its parameters are not all within {MAX_MAGNITUDE:g}")
    widths = np.diff(program.choice_starts).astype(np.uint8)
    chosen, allowed = arrays["chosen"], arrays["allowed"]
    if not (
        (arrays["outcomes"] < len(Outcome)).all()
        and (np.abs(arrays["costs"]) <= np.finfo(np.float64).max).all()
        and (chosen < widths).all()
        and (allowed >> chosen & 1).all()
        and not (allowed >> widths).any()
    ):
        raise ValueError("inconsistent labels")
