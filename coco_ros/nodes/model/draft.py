"""A message to publish, drafted as a tree that says where each of its values comes from."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.nodes.model.schema import TEXT, Step, numbers_in
from coco_ros.nodes.model.settings import counted
from coco_ros.runtime.errors import ParameterError

MAX_ITEMS = 100_000

#: An array of `Cell`s, or of text.
Cells = NDArray[Any]


class Source(NamedTuple):
    """An entry of one of the model's outputs. With no place, all of a list of indices."""

    output: str
    place: int | None
    is_whole: bool


class Cell:
    """scale * source + offset, for the field `key`. A constant has no source."""

    def __init__(
        self, key: str, source: Source | None, scale: float | None = None, offset: float = 0.0
    ) -> None:
        self.key, self.source, self.scale, self.offset = key, source, scale, offset


class Draft:
    """In `tree`, a message is a dict by field, a list is a list, and None keeps ROS's default."""

    def __init__(self, overwrites: bool = False) -> None:
        self.tree: dict[str, Any] = {}
        #: The lists of messages that have an item for each row of a value, with their steps.
        self.series: list[tuple[Step, list[Any]]] = []
        self._overwrites, self._items = overwrites, 0

    def put(self, path: list[Step], cells: Cells, repeats: bool = False) -> None:
        """With `repeats`, each row that exists gets all of `cells`. Raises ParameterError."""
        self._put(self.tree, path, cells, repeats)

    def _put(self, node: dict[str, Any], path: list[Step], cells: Cells, repeats: bool) -> None:
        step, rest = path[0], path[1:]
        if not step.is_list:
            self._put_item(node, step.name, step, rest, cells, repeats)
            return
        if self._overwrites and step.index is None and not step.is_message:
            node.pop(step.name, None)
        items = node.setdefault(step.name, [])
        if not isinstance(items, list):
            raise ParameterError(f"{step.name} is bound twice; keep one")
        if isinstance(step.index, str):
            raise ParameterError(f"an output has no names to find {step.index!r} in; give a number")
        if isinstance(step.index, int):
            self._grow(step, items, step.index)
            self._put_item(items, step.index, step, rest, cells, repeats)
            return
        first = cells.flat[0]
        if isinstance(first, Cell) and first.source and first.source.place is None:
            if step.index is not None or step.bound is not None or items or step.is_message:
                raise ParameterError("the indices vary in number; bind them to a whole, open list")
            node[step.name] = first
            return
        span = step.index or slice(None)
        if not step.is_message:
            rows = list(cells.reshape(-1, 1))
        elif repeats and items:
            rows = [cells] * len(items[span])
        else:
            rows = [np.asarray(row, dtype=object) for row in np.atleast_1d(cells)]
        start, stride = span.start or 0, span.step or 1
        if step.count not in (None, len(rows)):
            raise ParameterError(f"{step.name} takes {step.count} items here, but gets {len(rows)}")
        if span.stop is not None and step.count is None:
            raise ParameterError(f"count the items of {step.name} from its start")
        is_known = any(items is known for _, known in self.series)
        if step.is_message and is_known and span == slice(None) and len(items) != len(rows):
            raise ParameterError(
                f"it has {len(rows)} rows, but {step.name} has {len(items)} from another field; "
                "slice the longer one, as in x[:-1]"
            )
        if step.is_message and not is_known:
            self.series.append((step, items))
        self._grow(step, items, start + stride * (len(rows) - 1) if start >= 0 else start)
        for number, row in enumerate(rows):
            self._put_item(items, start + stride * number, step, rest, row, repeats)

    def _put_item(
        self, owner: Any, key: Any, step: Step, rest: list[Step], cells: Cells, repeats: bool
    ) -> None:
        present = owner[key] if isinstance(owner, list) else owner.get(key)
        if not (rest or step.is_message):
            if cells.size != 1:
                raise ParameterError(f"{step.name} takes one value, but gets {_counted(cells)}")
            if present is not None and not self._overwrites:
                raise ParameterError(f"{step.name} is bound twice; keep one")
            owner[key] = cell = cells.flat[0]
            if step.kind != TEXT and cell.source and cell.source.place is None:
                raise ParameterError("the indices vary in number; bind them to a whole, open list")
            return
        if not isinstance(present, dict):
            if present is not None and not self._overwrites:
                raise ParameterError(f"{step.name} is bound twice; keep one")
            owner[key] = present = {}
        if rest:
            self._put(present, rest, cells, repeats)
            return
        paths = numbers_in(step.kind)
        if len(paths) != cells.size:
            names = ", ".join(".".join(part.name for part in path) for path in paths)
            raise ParameterError(
                f"{step.name} takes {len(paths)} numbers ({names}), but gets {_counted(cells)}"
            )
        for path, cell in zip(paths, cells.reshape(-1, 1), strict=True):
            self._put(present, path, cell, repeats)

    def _grow(self, step: Step, items: list[Any], last: int) -> None:
        if last < 0:
            raise ParameterError(f"count the items of {step.name} from its start")
        if last >= (step.bound or math.inf):
            raise ParameterError(f"{step.name} holds at most {step.bound} items, not {last + 1}")
        more = max(last + 1, step.length or 0) - len(items)
        self._items += max(more, 0)
        if self._items > MAX_ITEMS:
            raise ParameterError(f"the message would hold over {MAX_ITEMS:,} items; publish less")
        items += [None] * more


def _counted(cells: Cells) -> str:
    return counted(cells.shape).replace("number", "value")
