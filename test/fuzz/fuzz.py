"""Fuzz the file readers: each input must end in a one-line CocoError or in a valid result.

    python test/fuzz/fuzz.py --seconds 300

The inputs run in a child process, with the kernel's bounds checks on and a cap on memory and time.
Input i depends only on the options and i: `--first i --count 1 --keep FOLDER` makes it again.
"""

import argparse
import collections
import json
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MEMORY_CAP = 4 << 30
CPU_SECONDS_AN_INPUT = 20
# Numba's cache does not record whether the checks were on, so it must be a separate one.
CACHE = ROOT / "build" / "bounds-checked"


def prove_bounds_checks():
    """Hand the kernel a strategy out of range, past the file's checks. It must notice."""
    from dataclasses import replace

    from coco_ros import Policy
    from coco_ros.runtime.storage.model_file import read_model

    model = read_model(ROOT / "test/runtime/released/v1-choices.coco")
    try:
        policy = Policy(replace(model, strategies=model.strategies + 10_000))
        policy.solve(target=[0.3, 0.1], centres=[[0, 0], [2, 2]], mode="learned")
    except IndexError:
        return
    sys.exit("the kernel's bounds checks are not on")


def outcome_of(target, rng, folder):
    from coco_ros import CocoError

    try:
        target(rng, folder)
    except CocoError as error:
        return "refused" if len(str(error).splitlines()) == 1 else f"not one line: {error!r}"
    except BaseException as error:  # a panic in Clarabel is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{error!r:.200} at {Path(place.filename).name}:{place.lineno}"
    return "valid"


def child(options):
    """Print each input before it runs, so that the parent knows which one killed the process."""
    from targets import SMALL_MODELS, TARGETS

    import coco_ros
    from coco_ros.runtime.errors import CocoWarning

    targets = [each for each in TARGETS if options.only in ("all", each.__name__)]
    coco_ros.load(SMALL_MODELS[0])
    prove_bounds_checks()
    warnings.simplefilter("ignore", CocoWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    end = time.monotonic() + options.seconds
    for index in range(options.first, options.first + options.count):
        if time.monotonic() > end:
            break
        target = targets[index % len(targets)]
        print(json.dumps([index, target.__name__, None]), flush=True)
        # Both signals end the process, even inside compiled code. The second is for one asleep.
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_AN_INPUT)
        signal.alarm(10 * CPU_SECONDS_AN_INPUT)
        outcome = outcome_of(target, random.Random(f"{options.seed} {index}"), options.keep)
        print(json.dumps([index, target.__name__, outcome]), flush=True)


def outcomes(options, folder):
    """(index, kind, outcome) of each input. A child that dies is replaced."""
    environment = os.environ | {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": str(CACHE),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    }
    first, stop, seconds = options.first, options.first + options.count, options.seconds
    while first < stop and seconds > 0:
        command = [
            sys.executable,
            __file__,
            "--child",
            f"--seed={options.seed}",
            f"--keep={folder}",
        ]
        command += [f"--first={first}", f"--count={stop - first}", f"--seconds={seconds}"]
        command += [f"--only={options.only}"]
        started, outcome = None, "none began"
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
            for line in process.stdout:
                started = started or time.monotonic()
                index, kind, outcome = json.loads(line)
                if outcome:
                    yield index, kind, outcome
        if process.returncode == 0:
            return
        if outcome:
            sys.exit(f"the child failed outside any input, with status {process.returncode}")
        timed_out = -process.returncode in (signal.SIGPROF, signal.SIGALRM)
        yield index, kind, "over the time cap" if timed_out else f"died: {process.returncode}"
        first, seconds = index + 1, seconds - (time.monotonic() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="all", help="one kind of file, such as model")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=10**9)
    parser.add_argument("--seconds", type=float, default=300, help="not counting the compile")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the last files")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return child(options)
    counts = collections.defaultdict(lambda: {"valid": 0, "refused": 0, "failed": 0})
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for index, kind, outcome in outcomes(options, folder):
            if outcome not in ("valid", "refused"):
                print(f"input {index}, {kind}: {outcome}", file=sys.stderr)
                outcome = "failed"
            counts[kind][outcome] += 1
    print(json.dumps(counts))
    return int(any(count["failed"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
