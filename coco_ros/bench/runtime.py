"""What a robot's process can count on: its deadlines, its memory and its start-up time."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coco_ros.runtime.errors import CocoError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats

DEADLINES = (2e-5, 2e-4, 2e-3, 2e-2)  # s
_SECONDS_A_DEADLINE = 1.0


class Overshoot(NamedTuple):
    calls: int
    reached: int  # calls that lasted until their deadline
    late: int  # calls over it by more than 1 ms and more than 10%
    worst: float  # seconds over it


class Footprint(NamedTuple):
    start_seconds: float  # from launching Python to the first solution
    early_bytes: int  # resident after the first hundredth of the solves
    final_bytes: int
    peak_bytes: int


def measure_overshoot(model: Model, parameters: Floats) -> Overshoot:
    """In `exact` mode, and also with nothing learned or stored, where deadlines bind more."""
    excesses, allowed = [], []
    for policy in (Policy(model), Policy(Model(model.program))):
        for deadline in DEADLINES:
            end = time.perf_counter() + _SECONDS_A_DEADLINE
            for case in map(model.program.split, parameters):
                started = time.perf_counter()
                if started > end:
                    break
                policy.solve(mode="exact", deadline=deadline, **case)
                excesses.append(time.perf_counter() - started - deadline)
                allowed.append(max(1e-3, 0.1 * deadline))
    over = np.array(excesses)
    return Overshoot(
        len(over), int(np.sum(over >= 0)), int(np.sum(over > allowed)), over.max(initial=0)
    )


def measure_footprint(model: Path, parameters: Floats, solves: int) -> Footprint:
    """In a new process that imports only the runtime. Needs Linux's /proc."""
    with tempfile.NamedTemporaryFile(suffix=".npy") as cases:
        np.save(cases.name, parameters)
        command = [
            sys.executable,
            "-m",
            f"{__package__}.probe",
            str(model),
            cases.name,
            str(solves),
        ]
        launched = time.monotonic()
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise CocoError(
            f"the measured process failed: {done.stderr.strip().rpartition(chr(10))[2]}"
        )
    first_solution, *sizes = json.loads(done.stdout)
    return Footprint(first_solution - launched, *sizes)
