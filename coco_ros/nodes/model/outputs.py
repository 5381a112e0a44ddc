"""A published topic: its message for a solution, and its message for none."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from std_msgs.msg import MultiArrayLayout

from coco_ros.nodes.model.draft import Cell, Cells, Draft, Source
from coco_ros.nodes.model.schema import TEXT, Step, fields_of, message_type, parse_path
from coco_ros.nodes.model.selection import Selection, select
from coco_ros.nodes.model.settings import OutputBinding, counted, naming, numbers, shaped
from coco_ros.nodes.model.writing import Writer
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import Program
from coco_ros.runtime.result import Outputs

_POINT_TIME = "time_from_start"
_OF_JOINTS = ("JointState", "MultiDOFJointState", "JointTrajectory", "MultiDOFJointTrajectory")


class Offered:
    """What a model's results hold."""

    def __init__(self, program: Program) -> None:
        self.shapes = {name: output.shape for name, output in program.outputs.items()}
        self._readers = Outputs(program).readers
        self._is_real = np.ones(program.variable_count)
        self._is_real[np.append(program.booleans, program.integers)] = 0

    def sources(self, selection: Selection) -> list[Source]:
        matrix, offsets, _, as_indices = self._readers[selection.name]
        places = selection.places.ravel()
        if as_indices:
            if len(places) != offsets.size:
                raise ParameterError(
                    f"{selection.name} lists indices; bind it whole, with no slice"
                )
            return [Source(selection.name, None, True)]
        fractions = matrix.copy()
        fractions.data = np.maximum(self._is_real[matrix.indices], matrix.data % 1)
        is_whole = (fractions.sum(axis=1) == 0) & (offsets.ravel() % 1 == 0)
        return [Source(selection.name, int(i), bool(is_whole[i])) for i in places]


class Output:
    """Raises ParameterError, naming the key, for a binding that does not fit."""

    def __init__(self, label: str, binding: OutputBinding, offered: Offered, frame: str) -> None:
        self.name, key = binding.topic or label, f"outputs.{label}"
        self._key, self._binding, self._offered, self._frame = key, binding, offered, frame
        with naming(f"{key}.type"):
            self.kind = message_type(binding.type)
        for name in ("scale", "offset"):
            for field in getattr(binding, name).keys() - binding.fields.keys():
                raise ParameterError(f"{key}.{name}.{field}: it is not among the fields; bind it")
        bound = self._read("fields", binding.fields)
        if not any(_varies(cells) for _, _, cells in bound):
            raise ParameterError(f"{key}.fields: none names an output of the model; bind one")
        draft = self._draft(Draft(), bound)
        if binding.time_step and not any(_is_timed(step.kind) for step, _ in draft.series):
            raise ParameterError(f"{key}.time_step: no list of points has times; leave it out")
        self.writer = self._finish(draft)
        self.latched = binding.latched
        #: Whether a message matters later too, when nobody listens now.
        self.is_kept = binding.latched or binding.no_solution == "hold"
        self._held = None
        self._fallback = None
        if binding.no_solution not in ("hold", "silent"):
            self._fallback = self._finish(self._draft_fallback(bound))

    def message(self, values: list[Any], stamp: Time) -> Any:
        """For what `writer.values` gave."""
        self._held = self.writer.write(values, stamp)
        return self._held

    def no_solution(self, stamp: Time) -> Any:
        """The message to publish instead, or None."""
        if self._binding.no_solution == "hold":
            return self._held  # With a new stamp, a trajectory would start over.
        return self._fallback and self._fallback.write([], stamp)

    def forget(self) -> None:
        """Leave nothing to hold."""
        self._held = None

    def _read(self, section: str, fields: Mapping[str, Any]) -> list[tuple[str, list[Step], Cells]]:
        """Outputs come before constants, which fill the rows that those make."""
        found = []
        for field, value in fields.items():
            with naming(place := f"{self._key}.{section}.{field}"):
                path = parse_path(self.kind, field)
                if path[-1].kind == TEXT:
                    cells = self._texts(path[-1], value)
                else:
                    cells = self._cells(field, value, path, is_fallback=section != "fields")
                found.append((place, path, cells))
        return sorted(found, key=lambda item: not _varies(item[2]))

    def _texts(self, step: Step, value: Any) -> Cells:
        if isinstance(value, str):
            try:
                parts = select(value, self._offered.shapes, "output")
            except ParameterError:
                parts = []
            if any(isinstance(p, Selection) for p in parts) and not step.name.endswith("frame_id"):
                raise ParameterError(
                    f"the field holds text, not an output's numbers; for text, write [{value!r}]"
                )
            value = [text.strip() for text in value.split(",")] if step.is_many else [value]
        if not isinstance(value, list) or not all(isinstance(text, str) for text in value):
            raise ParameterError(f"the field holds text; put {str(value)[:60]} in quotes")
        return np.array(value, dtype=object)

    def _cells(self, field: str, value: Any, path: list[Step], is_fallback: bool) -> Cells:
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            value = ", ".join(value)
        if is_fallback or not isinstance(value, str) or value.lstrip().startswith("["):
            constants = numbers(value)
            if not constants.size:
                raise ParameterError("it is empty; give it a value, or leave it out")
            cells = [Cell(field, None, offset=number) for number in constants.ravel().tolist()]
            found = np.array(cells, dtype=object).reshape(constants.shape)
        else:
            parts = [self._part(field, p) for p in select(value, self._offered.shapes, "output")]
            found = parts[0] if len(parts) == 1 else _joined(parts, _has_rows(path))
        for name in () if is_fallback else ("scale", "offset"):
            if field in (given := getattr(self._binding, name)):
                with naming(name):
                    factors = shaped(given[field], found.shape, repeats=True)
                    for cell, factor in zip(found.flat, factors, strict=True):
                        if cell.source is None or cell.source.place is None:
                            raise ParameterError("constants and indices take none; leave it out")
                        setattr(cell, name, factor)
        return found

    def _part(self, field: str, part: Selection | float) -> Cells:
        if not isinstance(part, Selection):
            return np.array(Cell(field, None, offset=part), dtype=object)
        cells = np.array([Cell(field, s) for s in self._offered.sources(part)], dtype=object)
        return cells.reshape(part.places.shape if cells[0].source.place is not None else ())

    def _draft(self, draft: Draft, bound: list[tuple[str, list[Step], Cells]]) -> Draft:
        for place, path, cells in bound:
            with naming(place):
                draft.put(path, cells, repeats=not _varies(cells) and cells.ndim < 2)
            if cells.ndim > 1 and place.endswith(".data") and len(path) == 1:
                _describe_layout(self.kind, draft, cells.shape)
        return draft

    def _draft_fallback(self, bound: list[tuple[str, list[Step], Cells]]) -> Draft:
        """Zeros for the outputs. A trajectory of zeros would be a goal, so that is left empty."""
        zeroed, sizes = [], {}
        for place, path, cells in bound:
            if not _has_rows(path) and not any(_is_listed(cell) for cell in cells.flat):
                zeros = [Cell(c.key, None) if _is_source(c) else c for c in cells.flat]
                zeroed.append((place, path, np.array(zeros, dtype=object).reshape(cells.shape)))
                sizes[str(path)] = cells.size
        stated = self._binding.no_solution
        own = self._read("no_solution", stated if isinstance(stated, dict) else {})
        for place, path, cells in own:
            if (size := sizes.get(str(path), cells.size)) != cells.size:
                raise ParameterError(
                    f"{place}: it has {counted(cells.shape)}, but a solution gives {size}"
                )
        return self._draft(Draft(overwrites=True), zeroed + own)

    def _finish(self, draft: Draft) -> Writer:
        """Give each point of a trajectory its time."""
        step, start, delays = self._binding.time_step, self._binding.time_start, {}
        for series, items in draft.series:
            for number, item in enumerate(items):
                if item is None or _POINT_TIME in item:
                    continue
                delays[id(item)] = delay = start + number * (step or 0.0)
                if _POINT_TIME in fields_of(series.kind):
                    if step is None and len(items) > 1:
                        raise ParameterError(
                            f"{self._key}.time_step is missing; give the seconds between points"
                        )
                    item[_POINT_TIME] = Cell(_POINT_TIME, None, offset=delay)
        _check_joints(self._key, self.kind, draft.tree)
        frame = draft.tree.get("header", {}).get("frame_id", self._frame)
        with naming(f"{self._key}.fields"):
            return Writer(self.kind, draft.tree, frame, delays)


def _is_source(cell: Any) -> bool:
    return isinstance(cell, Cell) and cell.source is not None


def _is_listed(cell: Any) -> bool:
    return _is_source(cell) and cell.source.place is None


def _varies(cells: Cells) -> bool:
    return any(map(_is_source, cells.flat))


def _has_rows(path: list[Step]) -> bool:
    return any(step.is_many and step.is_message for step in path)


def _is_timed(kind: type) -> bool:
    return bool(fields_of(kind).keys() & {_POINT_TIME, "header"})


def _joined(parts: list[Cells], as_columns: bool) -> Cells:
    if any(_is_listed(part.flat[0]) for part in parts):
        raise ParameterError("a list of indices cannot be joined to others; give it its own field")
    rows = {len(part) for part in parts if part.ndim}
    if not (as_columns and rows):
        return np.concatenate([part.ravel() for part in parts])
    if len(rows) > 1:
        raise ParameterError("its parts differ in their rows; slice the longer, as in x[:-1]")
    (count,) = rows
    return np.hstack([p.reshape(count, -1) if p.ndim else np.full((count, 1), p) for p in parts])


def _check_joints(key: str, kind: type, tree: dict[str, Any]) -> None:
    """ROS's messages of joints have an entry for each name, which their types cannot say."""
    names = tree.get("joint_names", tree.get("name"))
    if kind.__name__ not in _OF_JOINTS or not names:
        return
    for part in filter(None, tree.get("points", [tree])):
        for field, items in part.items():
            if isinstance(items, list) and len(items) != len(names):
                raise ParameterError(
                    f"{key}: {field} gets {len(items)} entries for {len(names)} joints; "
                    "give it one for each name"
                )


def _describe_layout(kind: type, draft: Draft, shape: tuple[int, ...]) -> None:
    """Tell the readers of a MultiArray its shape."""
    if getattr(fields_of(kind).get("layout"), "kind", None) is MultiArrayLayout:
        sizes = [{"size": size, "stride": math.prod(shape[i:])} for i, size in enumerate(shape)]
        dim = [{name: Cell(name, None, offset=n) for name, n in own.items()} for own in sizes]
        draft.tree.setdefault("layout", {}).setdefault("dim", dim)
