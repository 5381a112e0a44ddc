"""The numbers that a parameter's `fields` name in a message."""

import math
import re
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from coco_ros.nodes.common.stamps import seconds
from coco_ros.nodes.model.schema import ANGLES, TEXT, TIMES, Step, fields_of, numbers_in, parse_path
from coco_ros.nodes.model.selection import MAX_LENGTH
from coco_ros.nodes.model.settings import counted
from coco_ros.runtime.errors import ParameterError

_NAMES = ("name", "names", "joint_names")
_LIST_END = re.compile(r",(?![^\[]*\])")


class _Getter(NamedTuple):
    """Takes a part of a message, and the whole. `size` is None where only a message can tell."""

    get: Callable[[Any, Any], list[Any]]
    size: int | None


class Reader:
    """Fields follow each other. Those that go through a list of messages give a row for each."""

    def __init__(
        self, kind: type, fields: str | list[str], shape: tuple[int, ...], fill: list[float] | None
    ) -> None:
        """`fill` stands in for what a short list lacks. Raises ParameterError."""
        self._text = text = fields if isinstance(fields, str) else ", ".join(fields)
        if len(text) > MAX_LENGTH:
            raise ParameterError(f"over {MAX_LENGTH:,} characters; bind slices, not entries")
        paths = [parse_path(kind, part) for part in _LIST_END.split(text)]
        self._shape, self._size, self._fill = shape, math.prod(shape), fill
        is_table = "layout" in fields_of(kind) and text.strip() in ("data", "data[:]")
        self._checks_layout = is_table and len(shape) > 1 and kind.__name__.endswith("MultiArray")
        splits = [_row_step(path) for path in paths]
        self._width = math.prod(shape[1:]) if len(shape) > 1 and any(splits) else None
        if self._width is None:
            self._getters = [self._compile(kind, kind, path) for path in paths]
            self._check([getter.size for getter in self._getters], self._size, counted(shape))
            return
        if not all(splits):
            raise ParameterError(
                "some of these give a row for each item of a list, and some do not; "
                "bind them to separate slices of the parameter"
            )
        self._getters, widths = [], []
        for path, split in zip(paths, splits, strict=True):
            row = self._of_item(kind, path[split - 1], path[split:])
            self._getters.append(self._compile(kind, kind, path[:split], row))
            widths.append(row.size)
            self._check([path[split - 1].count], shape[0], f"{shape[0]} rows")
        hint = f"{self._width} a row; add .T to the parameter's name if its columns are the items"
        self._check(widths, self._width, hint, exactly=True)

    def read(self, message: Any) -> list[float]:
        """Flat, row by row. Raises ParameterError if the message does not fit."""
        if self._checks_layout and len(message.layout.dim) == len(self._shape):
            sizes = tuple(axis.size for axis in message.layout.dim)
            if sizes[1:] != self._shape[1:] and all(sizes):
                raise ParameterError(
                    f"its layout has {counted(sizes)}, but it needs {counted(self._shape)}"
                )
        try:
            parts = [get(message, message) for get, _ in self._getters]
        except IndexError:
            raise ParameterError(f"a list is too short for {self._text[:100]}") from None
        if self._width is not None:
            if len(set(map(len, parts))) > 1:
                raise ParameterError(f"the lists of {self._text[:100]} differ in length")
            parts = [[x for cell in row for x in cell] for row in zip(*parts, strict=True)]
            for width in set(map(len, parts)) - {self._width}:
                raise ParameterError(f"a row has {width} numbers, but needs {self._width}")
        found = [float(number) for part in parts for number in part]
        if len(found) == self._size:
            return found
        if self._fill is None or len(found) > self._size:
            raise ParameterError(
                f"{self._text[:100]} has {counted((len(found),))}, but needs {counted(self._shape)}"
            )
        return found + self._fill[len(found) :]

    def _check(
        self, sizes: list[int | None], needed: int, words: str, exactly: bool = False
    ) -> None:
        known = sum(size or 0 for size in sizes)
        may_grow = None in sizes or (self._fill is not None and not exactly)
        if known > needed or (known < needed and not may_grow):
            raise ParameterError(f"{self._text[:100]} gives {known}, but it needs {words}")

    def _of_item(self, root: type, step: Step, rest: list[Step]) -> _Getter:
        """The numbers in one item of `step`."""
        if rest:
            return self._compile(root, step.kind, rest)
        if step.kind == TEXT:
            raise ParameterError(f"{step.name} is text; name a field that holds numbers")
        if step.is_message:
            inner = [self._compile(root, step.kind, path) for path in numbers_in(step.kind)]
            return _Getter(lambda item, top: [get(item, top)[0] for get, _ in inner], len(inner))
        if step.kind in TIMES:
            return _Getter(lambda item, _: [seconds(item)], 1)
        if step.kind == "octet":
            return _Getter(lambda item, _: [item[0] if isinstance(item, bytes) else item], 1)
        return _Getter(lambda item, _: [item], 1)

    def _compile(
        self, root: type, owner: type, path: list[Step], row: _Getter | None = None
    ) -> _Getter:
        """With `row`, the path's last step gives a list of rows."""
        step, rest = path[0], path[1:]
        fetch = attrgetter(step.name)
        if step.name in ANGLES and step.name not in fields_of(owner):
            return _Getter(lambda item, _: [_angles(item)[ANGLES.index(step.name)]], 1)
        if row is None:
            get, size = self._of_item(root, step, rest)
        else:
            get, size = self._compile(root, step.kind, rest, row) if rest else row
        if not step.is_list:
            return _Getter(lambda item, top: get(fetch(item), top), size)
        index = step.index
        if isinstance(index, str):
            find = _finder(root, owner, index)
            return _Getter(lambda item, top: get(fetch(item)[find(item, top)], top), size)
        if isinstance(index, int):
            return _Getter(lambda item, top: get(fetch(item)[index], top), size)

        span, count, most = index or slice(None), step.count, self._size
        least = count if count is not None and self._fill is None else 0

        def items(item: Any) -> Any:
            found = fetch(item)[span]
            if len(found) < least:
                raise IndexError
            if len(found) > most:  # before any work is spent on a huge message
                raise ParameterError(
                    f"{step.name} has {len(found)} items, too many for {counted(self._shape)}"
                )
            return found

        size = None if count is None or size is None else count * size
        if row is not None:
            return _Getter(lambda item, top: [get(each, top) for each in items(item)], size)
        if isinstance(step.kind, str) and step.kind != "octet":
            return _Getter(lambda item, _: list(items(item)), size)
        return _Getter(lambda item, top: [x for each in items(item) for x in get(each, top)], size)


def _row_step(path: list[Step]) -> int:
    """How many steps lead up to and through the first list of messages; 0 if there is none."""
    return next((i for i, step in enumerate(path, 1) if step.is_many and step.is_message), 0)


def _finder(root: type, owner: type, name: str) -> Callable[[Any, Any], int]:
    """Finds a name in the list of names beside a field, or at the top of its message."""
    lists = [
        (kind is owner, step.name)
        for kind in (owner, root)
        for step in fields_of(kind).values()
        if step.name in _NAMES and step.is_list and step.kind == TEXT
    ]
    if not lists:
        raise ParameterError(
            f"{root.__name__} has no list of names to find {name[:60]!r} in; give a number"
        )
    is_beside, field = lists[0]

    def find(item: Any, top: Any) -> int:
        names = getattr(item if is_beside else top, field)
        if name not in names:
            raise ParameterError(f"no {name!r} among {', '.join(names[:10]) or 'its names'}")
        return int(names.index(name))

    return find


def _angles(rotation: Any) -> tuple[float, float, float]:
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    square = x * x + y * y + z * z + w * w
    if not 1e-12 < square < math.inf:
        raise ParameterError("its quaternion is zero or not finite")
    return (
        math.atan2(2 * (w * x + y * z), square - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / square))),
        math.atan2(2 * (w * z + x * y), square - 2 * (y * y + z * z)),
    )
