"""A data set: a folder with the problem as an untrained model, and shards of solved cases."""

import fcntl
import hashlib
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.offline.data.catalogue import build_catalogue
from coco_ros.offline.data.labels import Labels, join_labels
from coco_ros.offline.data.recheck import labels_hold
from coco_ros.offline.data.shards import Outcome, Shard, read_shard, same_numbers, write_shard
from coco_ros.offline.learning.strategies import unseen_chance
from coco_ros.runtime.errors import FileError, ProblemError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats, Kind, Program
from coco_ros.runtime.storage.model_file import read_model, save_model

BASE = "base.coco"

_SHARDS_TO_RECHECK = 20
_SAMPLED = re.compile(r"sampled-(\d+)-(\d+)\.shard")


def is_dataset(folder: Path) -> bool:
    return (folder / BASE).is_file()


def has_shards(folder: Path) -> bool:
    return any(folder.glob("[!.]*.shard"))


def _essentials(program: Program) -> tuple[list[Any], Floats]:
    """The structure and the numbers that labels depend on: all but names, features and outputs."""
    kept = program.kinds <= Kind.REQUIRE
    columns = [column[kept[program.terms.row]] for column in program.terms]
    row, variable, parameter, value = (column[np.lexsort(columns[2::-1])] for column in columns)
    arrays = [np.cumsum(kept)[row], variable, parameter, program.kinds[kept], program.owners[kept]]
    arrays += [program.choice_starts, program.booleans, program.integers]
    arrays += [program.formulas.operations, *program.formulas[2:-1]]
    sizes = [list(program.parameters.items()), program.group_count, program.maximise]
    numbers = np.append(value, program.formulas.factors).astype(np.float64)
    return [*sizes, *(array.tolist() for array in arrays)], numbers


@dataclass(frozen=True, eq=False)
class DataSet:
    """The files' names say which cases are there, so there is no index to fall out of step."""

    folder: Path
    base: Model

    @classmethod
    def open(cls, folder: str | Path) -> "DataSet":
        """Raises FileError if the folder holds no data set."""
        folder = Path(folder).expanduser()
        if not is_dataset(folder):
            raise FileError(f"no data set in {folder}; make one with coco generate")
        base = read_model(folder / BASE)
        if not isinstance(base.provenance.get("seed"), int):
            raise FileError(
                f"{folder / BASE} has no seed; restore the one that coco generate wrote"
            )
        return cls(folder, base)

    @classmethod
    def create(cls, folder: Path, base: Model) -> "DataSet":
        save_model(base, folder / BASE)
        return cls(folder, base)

    @property
    def seed(self) -> int:
        return int(self.base.provenance["seed"])

    def restated(self, program: Program) -> Model:
        """The base with this program. Raises ProblemError unless the labels hold for it too."""
        (structure, numbers), (new_structure, new_numbers) = map(
            _essentials, (self.base.program, program)
        )
        if structure == new_structure and same_numbers(numbers, new_numbers):
            return replace(self.base, program=program)
        if program.version <= self.base.program.version:
            raise self.refusal("the problem")
        # The compiler gives other rows for this problem than it did, so only the labels can tell.
        if not labels_hold(self.base.program, program, [*map(self.read, self._spread_paths())]):
            raise ProblemError(
                f"the labels in {self.folder} are wrong for {program.name}: the earlier coco_ros "
                "that made them miscompiled it, unless you have changed the problem since. The "
                "folder is left as it is; generate into another, and remake its models"
            )
        catalogue = None if self.base.catalogue is None else build_catalogue(program)
        return replace(self.base, program=program, catalogue=catalogue)

    def refusal(self, what: str) -> ProblemError:
        return ProblemError(
            f"{what} has changed since {self.folder} was made; that is left as it is, so generate "
            "into another folder, or delete it first"
        )

    def sampled(self) -> list[tuple[range, Path]]:
        """The shards of sampled cases, in order, each with the indices of its cases."""
        matches = ((_SAMPLED.fullmatch(path.name), path) for path in self.folder.iterdir())
        found = sorted((int(match[1]), int(match[2]), path) for match, path in matches if match)
        reached = 0
        for start, stop, path in found:
            if start < reached:
                raise FileError(f"{path} repeats cases of another shard; move it out of the folder")
            reached = stop
        return [(range(start, stop), path) for start, stop, path in found]

    def recorded(self) -> list[Path]:
        return sorted(self.folder.glob("recorded-*.shard"))

    def gaps(self, cases: int) -> list[range]:
        """The indices below `cases` that no shard holds."""
        held = [indices for indices, _ in self.sampled()]
        starts = [0, *(indices.stop for indices in held)]
        stops = [*(min(indices.start, cases) for indices in held), cases]
        return [gap for gap in map(range, starts, stops) if gap]

    def add_sampled(self, indices: range, shard: Shard) -> None:
        write_shard(self.folder / f"sampled-{indices.start:09}-{indices.stop:09}.shard", shard)

    def add_recorded(self, shard: Shard) -> None:
        digest = hashlib.sha256(shard.parameters.tobytes()).hexdigest()[:16]
        write_shard(self.folder / f"recorded-{digest}.shard", shard)

    def read(self, path: Path) -> Shard:
        return read_shard(path, self.base.program)

    def labels(self) -> Labels:
        """The solved cases: sampled ones in order, then recorded ones."""
        return self._join(self._paths())

    def unseen_chance(self, below: float = np.inf) -> float:
        """The Good-Turing estimate from the sampled shards that start below an index."""
        paths = [path for indices, path in self.sampled() if indices.start < below]
        return unseen_chance(self.base.program, self._join(paths)) if paths else 1.0

    def summary(self) -> dict[str, Any]:
        """The seed, the solvers, and how many cases are sampled, recorded and of each outcome."""
        counts, solvers = np.zeros(len(Outcome), dtype=int), set()
        for path in self._paths():
            shard = self.read(path)
            counts += np.bincount(shard.outcomes, minlength=len(Outcome))
            solvers.add(shard.solver)
        drawn = sum(len(indices) for indices, _ in self.sampled())
        return {
            "seed": self.seed,
            "solvers": sorted(solvers),
            "sampled": drawn,
            "recorded": int(counts.sum()) - drawn,
            **{outcome.name.lower(): int(counts[outcome]) for outcome in Outcome},
        }

    def _paths(self) -> list[Path]:
        return [*(path for _, path in self.sampled()), *self.recorded()]

    def _spread_paths(self) -> list[Path]:
        paths = self._paths()
        return paths[:: 1 + len(paths) // _SHARDS_TO_RECHECK]

    def _join(self, paths: list[Path]) -> Labels:
        if not paths:
            raise FileError(f"{self.folder} holds no cases yet; run coco generate to add some")
        return join_labels([self.read(path).labels for path in paths])


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system releases the lock however the process ends."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not is_dataset(folder) and any(folder.glob("[!.]*")):
                raise FileError(f"{folder} holds other files and no data set; choose a new folder")
            lock = stack.enter_context(open(folder / ".lock", "a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for draft in folder.glob(".*.partial.shard"):
                draft.unlink()
        except BlockingIOError:
            raise FileError(f"another process is writing to {folder}; wait for it to end") from None
        except OSError as error:
            raise FileError(
                f"cannot write to {folder}: {error.strerror}; choose another folder"
            ) from None
        yield
