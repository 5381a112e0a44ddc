"""Make a model as a user would, and record what that took."""

import contextlib
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import coco_ros
from coco_ros.bench.suite.problems import Entry
from coco_ros.offline.problem_file import feature_function
from coco_ros.runtime.errors import CocoError, FileError
from coco_ros.runtime.policy import Policy, load
from coco_ros.runtime.storage.files import atomic_path

COCO = (sys.executable, "-c", "from coco_ros.cli.main import main; main()")
_POLL_SECONDS = 0.2
_STANDARD_ERROR = 2


class Making(NamedTuple):
    """What one model took."""

    generate_minutes: float
    train_minutes: float
    peak_bytes: int


def model_path(entry: Entry, folder: Path) -> Path:
    return folder / f"{entry.name}.coco"


def make_model(entry: Entry, folder: Path) -> None:
    """Write NAME.coco and NAME.json. Raises a CocoError if either command fails."""
    target = model_path(entry, folder)
    try:
        (folder / "work").mkdir(parents=True, exist_ok=True)
        # A new folder, since resuming a data set would flatter the time.
        work = Path(tempfile.mkdtemp(prefix=f"{entry.name}-", dir=folder / "work"))
    except OSError as error:
        raise FileError(f"cannot write in {folder}: {error.strerror}; change --models") from None
    minutes, peaks = zip(*(_run(step, entry, work) for step in ("generate", "train")), strict=True)
    made = work / "out" / target.name
    record = Making(minutes[0], minutes[1], max(peaks))._asdict() | {"model": _digest(made)}
    with atomic_path(target.with_suffix(".json")) as draft:
        draft.write_text(json.dumps(record, indent=1) + "\n")
    made.replace(target)


def read_making(entry: Entry, folder: Path) -> Making | None:
    """None unless there is a record, and it is of the model that is there now."""
    path = model_path(entry, folder)
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads(path.with_suffix(".json").read_text())
        if record["model"] == _digest(path):
            generate, train, peak = (float(record[field]) for field in Making._fields)
            return Making(generate, train, int(peak))
    return None


def load_model(entry: Entry, folder: Path) -> Policy:
    path = model_path(entry, folder)
    policy = load(path, features=feature_function(entry.problem))
    if policy.parameters != entry.untrained.parameters:
        raise FileError(
            f"{path} takes other parameters than {entry.path}; delete it, or change --models"
        )
    return policy


def child_environment() -> dict[str, str]:
    """A child must import this copy of the package, whatever its working folder."""
    paths = [str(Path(coco_ros.__file__).resolve().parents[1]), os.environ.get("PYTHONPATH")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def _run(step: str, entry: Entry, work: Path) -> tuple[float, int]:
    """The wall minutes and the peak bytes."""
    command, peak, started = [*COCO, step, str(entry.path)], 0, time.monotonic()
    with subprocess.Popen(
        command, cwd=work, env=child_environment(), stdout=_STANDARD_ERROR
    ) as child:
        try:
            while child.poll() is None:
                peak = max(peak, tree_bytes(child.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
        finally:
            child.terminate()
    if child.returncode:
        raise CocoError(
            f"`coco {step} {entry.path}` ended with status {child.returncode} in {work}; "
            "its message is on standard error"
        )
    return (time.monotonic() - started) / 60, peak


def tree_bytes(root: int) -> int:
    """The resident memory of a process and its descendants. Shared pages count in each."""
    children, pages = defaultdict(list), {}
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):  # it has ended meanwhile
            parent = int((path / "stat").read_bytes().rpartition(b")")[2].split()[1])
            pages[int(path.name)] = int((path / "statm").read_bytes().split()[1])
            children[parent].append(int(path.name))
    tree = [root]
    for process in tree:
        tree += children.pop(process, [])
    return os.sysconf("SC_PAGE_SIZE") * sum(pages.get(process, 0) for process in tree)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
