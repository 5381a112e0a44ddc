"""Run the suite's parts in turn, on shared models."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coco_ros.bench.cases import Cases, read_cases
from coco_ros.bench.suite import growth, loop, models
from coco_ros.bench.suite.learning import measure_learning
from coco_ros.bench.suite.problems import Entry
from coco_ros.bench.suite.speed import measure_drawn, measure_stored
from coco_ros.runtime.errors import CocoError
from coco_ros.runtime.policy import Policy

PARTS = ("models", "stored", "learning", "drawn", "growth", "loop")

Row = dict[str, Any]


@dataclass
class Suite:
    """A problem that fails in one part is listed in `failures`, and the rest still run."""

    entries: list[Entry]
    folder: Path  # of the models
    count: int  # the most cases for one problem
    limit: float  # seconds for one case of the untrained search
    deadline: float  # seconds for one step of the timed loops
    reference_deadline: float
    announce: Callable[[str], None]
    failures: list[str] = field(default_factory=list)
    _unmade: set[str] = field(default_factory=set)

    def entries_of(self, part: str) -> list[Entry]:
        """The problems that a part applies to."""
        if part == "models":
            return self.entries + self.entries_of("loop")
        if part in ("stored", "learning", "drawn"):
            return [e for e in self.entries if (e.cases_file is None) == (part == "drawn")]
        gallery = [entry for entry in self.entries if entry.in_gallery]
        if part == "growth":
            return [entry for entry in gallery if entry.name in growth.PROBLEMS]
        return [e.at_horizon(loop.HORIZON, self.folder) for e in gallery if e.name == loop.PROBLEM]

    def run(self, part: str) -> list[Row]:
        rows = []
        for entry in self.entries_of(part):
            self.announce(f"{part}: {entry.name}")
            try:
                rows.append(self._measure(part, entry))
            except CocoError as error:
                self._fail(f"{part}, {entry.name}: {error}")
        return [row for row in rows if row]

    def _measure(self, part: str, entry: Entry) -> Row | None:
        if part == "growth":
            return growth.measure_growth(entry, min(self.count, growth.CASES))
        has_model = self._ensure_model(entry)
        if part == "models":
            making = models.read_making(entry, self.folder)
            row = {"name": entry.name, "making": making and making._asdict()}
            return row if has_model else None
        trained: Policy | None = models.load_model(entry, self.folder) if has_model else None
        if part == "stored":
            return measure_stored(entry, self._cases(entry), trained, self.limit)
        if part == "drawn":
            return measure_drawn(entry, self.count, trained, self.limit)
        if trained is None:
            return None
        if part == "learning":
            return measure_learning(entry, self._cases(entry), trained, self.limit)
        starts = min(self.count, loop.STARTS)
        return loop.measure_loop(entry, trained, starts, self.deadline, self.reference_deadline)

    def _ensure_model(self, entry: Entry) -> bool:
        """Whether there is one. Making it is tried once."""
        if entry.name not in self._unmade and not models.model_path(entry, self.folder).exists():
            self.announce(f"making {models.model_path(entry, self.folder)}")
            try:
                models.make_model(entry, self.folder)
            except CocoError as error:
                self._unmade.add(entry.name)
                self._fail(f"{entry.name} has no model: {error}")
        return entry.name not in self._unmade

    def _cases(self, entry: Entry) -> Cases:
        assert entry.cases_file is not None
        return read_cases(entry.cases_file, entry.untrained.model, self.count)

    def _fail(self, message: str) -> None:
        self.failures.append(message)
        self.announce(message)
