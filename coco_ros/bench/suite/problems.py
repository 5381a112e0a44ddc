"""The gallery's problems and the user's own, with their stored or drawn cases."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import coco_ros
from coco_ros.modeling.problem import Problem
from coco_ros.offline.problem_file import read_problem
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.errors import FileError, ParameterError, ProblemError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats
from coco_ros.runtime.resources import resource_path
from coco_ros.runtime.storage.files import atomic_path, read_text

WARM_UP, MEASURED, DISTURBANCE = range(3)
# A data set's generators have a spawn key and these have none, so no draw here was trained on.
_SEED = 2**62


@dataclass
class Entry:
    """One problem file. It is read and compiled on first use."""

    path: Path
    in_gallery: bool = False

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def cases_file(self) -> Path | None:
        path = resource_path("cases", f"{self.name}.jsonl")
        return path if self.in_gallery and path.is_file() else None

    @cached_property
    def problem(self) -> Problem:
        return read_problem(self.path)

    @cached_property
    def untrained(self) -> Policy:
        problem = self.problem
        with user_code(str(self.path)):
            policy: Policy = coco_ros.compile(problem)
        return policy

    def draws(self, purpose: int = MEASURED) -> Iterator[Floats]:
        """Parameter vectors of the untrained program without end, the same on every call."""
        sampler, program = self.problem.sampler, self.untrained.program
        assert sampler is not None  # find_entries has checked
        rng = generator(purpose)
        while True:
            with user_code(f"the sampler of {self.path}"):
                theta = program.pack(sampler(rng))
            yield theta

    def draw(self, count: int, purpose: int = MEASURED) -> Floats:
        return np.array(list(itertools.islice(self.draws(purpose), count)))

    def at_horizon(self, steps: int, folder: Path) -> "Entry":
        """Write NAME-STEPS.py: this gallery file, with its problem built at another horizon."""
        path = folder / f"{self.name}-{steps}.py"
        with atomic_path(path) as draft:
            text = f"{read_text(self.path)}\n\nproblem = build({steps})\n"
            draft.write_text(text, encoding="utf-8")
        return Entry(path)


def generator(purpose: int) -> np.random.Generator:
    return np.random.default_rng([_SEED, purpose])


def gallery() -> dict[str, Path]:
    """The files by name: among the resources once installed, and under examples/ in a checkout."""
    for folder in (resource_path("gallery"), resource_path().parent / "examples" / "gallery"):
        if paths := sorted(folder.glob("[!_]*.py")):
            return {path.stem: path for path in paths}
    return {}


def find_entries(names: Sequence[str]) -> list[Entry]:
    """Each gallery name or path; by default the gallery. Raises a CocoError for a bad one."""
    known, entries = gallery(), dict[str, Entry]()
    if not known and not (names and all(map(_is_file, names))):
        raise FileError(
            "the gallery is not installed; install coco_ros again from its checkout, or give the "
            "paths of problem files"
        )
    for name in names or known:
        if not _is_file(name) and name not in known:
            raise ParameterError(
                f"no problem {name!r}; give a .py file or one of {', '.join(known)}"
            )
        path = (Path(name).expanduser() if _is_file(name) else known[name]).absolute()
        entry = Entry(path, path.resolve() in map(Path.resolve, known.values()))
        if entries.setdefault(entry.name, entry).path.resolve() != path.resolve():
            raise ParameterError(
                f"two problems are named {entry.name} and would share a model; rename one file"
            )
        if entry.problem.sampler is None:
            raise ProblemError(f"{name} has no sampler; add sample(rng), which returns one case")
    return list(entries.values())


def _is_file(name: str) -> bool:
    return name.lower().endswith(".py")
