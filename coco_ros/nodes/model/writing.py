"""A message that is built once from its draft, and then filled in place for each result."""

import math
from array import array
from collections.abc import Callable, Mapping
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from std_msgs.msg import Header

from coco_ros.nodes.common.stamps import set_time
from coco_ros.nodes.model.draft import Cell, Source
from coco_ros.nodes.model.schema import ANGLES, TEXT, TIMES, Step, fields_of
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.result import Result

_RANGES: dict[Any, tuple[float, float]] = {
    "double": (-math.inf, math.inf),
    "float": (-3.4e38, 3.4e38),
    "boolean": (0, 1),
    "octet": (0, 255),
    **dict.fromkeys(TIMES, (-2e9, 2e9)),
    **{f"uint{bits}": (0, min(2**bits - 1, 2**53)) for bits in (8, 16, 32, 64)},
    **{
        f"int{n}": (max(-(2 ** (n - 1)), -(2**53)), min(2 ** (n - 1) - 1, 2**53))
        for n in (8, 16, 32, 64)
    },
}
_REAL = ("double", "float", *TIMES)


class Writer:
    """`values` reads a result, and may refuse it. `write` cannot fail."""

    def __init__(
        self, kind: type, tree: dict[str, Any], frame: str, delays: Mapping[int, float]
    ) -> None:
        """`delays` is by the id of a part of `tree`: the seconds from the stamp to its own."""
        self._frame, self._delays = frame, delays
        self._cells: list[tuple[Cell, Any]] = []
        self._setters: list[Callable[[list[float]], None]] = []
        self._constants: list[Callable[[list[float]], None]] = []
        self._listed: list[tuple[Any, Step, Cell]] = []
        self._headers: list[tuple[Header, int]] = []
        self._message = self._build(kind, tree)

        self._offsets = [cell.offset for cell, _ in self._cells]
        self._reads: dict[str, list[tuple[int, int, float]]] = {}
        self._limits: list[tuple[int, float, float]] = []
        for i, (cell, number) in enumerate(self._cells):
            if cell.source and cell.source.place is not None:
                entry = (i, cell.source.place, 1.0 if cell.scale is None else cell.scale)
                self._reads.setdefault(cell.source.output, []).append(entry)
                if number != "double":  # Rounding brings back what is just outside.
                    self._limits.append((i, _RANGES[number][0] - 0.49, _RANGES[number][1] + 0.49))
        for setter in self._constants:
            setter(self._offsets)

    def values(self, result: Result) -> list[Any]:
        """Raises ParameterError if a field cannot hold its value."""
        found: list[Any] = self._offsets.copy()
        for name, entries in self._reads.items():
            output = result[name].ravel().tolist()
            for i, place, scale in entries:
                found[i] += scale * output[place]
        for i, least, most in self._limits:
            if not least <= found[i] <= most:
                raise _out_of_range(*self._cells[i], found[i])
        for _, step, cell in self._listed:
            assert cell.source is not None
            found.append(result[cell.source.output].tolist())
            if max(found[-1], default=0) > _RANGES[step.kind][1]:
                raise _out_of_range(cell, step.kind, max(found[-1]))
        return found

    def write(self, values: list[Any], stamp: Time) -> Any:
        """The message, which the next call changes."""
        for setter in self._setters:
            setter(values)
        for (owner, step, _), indices in zip(self._listed, values[len(self._cells) :], strict=True):
            setattr(owner, step.name, [*map(_converter(step.kind), indices)])
        start = 10**9 * stamp.sec + stamp.nanosec
        for header, delay in self._headers:
            set_time(header.stamp, min(start + delay, (2**31 - 1) * 10**9))
        return self._message

    def _build(self, kind: type, node: dict[str, Any]) -> Any:
        message, fields = kind(), fields_of(kind)
        if kind is Quaternion and node.keys() & ANGLES:
            if node.keys() - ANGLES:
                raise ParameterError("a quaternion takes angles or x, y, z and w, but not both")
            self._bind_angles(message, [node.get(angle) for angle in ANGLES])
            return message
        for name, value in node.items():
            step = fields[name]
            if step.kind == TEXT:
                texts = [text or "" for text in value] if step.is_list else value
                setattr(message, name, texts)
            elif isinstance(value, dict):
                setattr(message, name, self._build(step.kind, value))
            elif isinstance(value, list) and step.is_message:
                setattr(message, name, [self._build(step.kind, item or {}) for item in value])
            elif isinstance(value, Cell) and step.is_list:
                self._listed.append((message, step, value))
            else:
                self._bind(message, step, value if step.is_list else [value])
        if "header" in fields and fields["header"].kind is Header:
            own = node.get("header", {})
            if "frame_id" not in own:
                message.header.frame_id = self._frame
            if "stamp" not in own:
                self._headers.append((message.header, round(1e9 * self._delays.get(id(node), 0))))
        return message

    def _bind(self, message: Any, step: Step, cells: list[Any]) -> None:
        if any(isinstance(cell, dict) for cell in cells):
            raise ParameterError(f"give the items of {step.name} in seconds")
        start, stop, setters = self._add(cells, step.kind)
        name, convert = step.name, _converter(step.kind)
        if not step.is_list:
            setters.append(lambda values: setattr(message, name, convert(values[start])))
        elif step.kind == "double" and step.length is None:
            setters.append(lambda values: setattr(message, name, array("d", values[start:stop])))
        else:
            setters.append(
                lambda values: setattr(message, name, [*map(convert, values[start:stop])])
            )

    def _bind_angles(self, message: Quaternion, cells: list[Any]) -> None:
        if not all(cell is None or math.isfinite(cell.offset) for cell in cells):
            raise ParameterError("an angle must be finite; correct it")
        start, stop, setters = self._add(cells, "double")

        def rotate(values: list[float]) -> None:
            halves = [angle / 2 for angle in values[start:stop]]
            (cr, cp, cy), (sr, sp, sy) = map(math.cos, halves), map(math.sin, halves)
            message.x, message.y = sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy
            message.z, message.w = cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy

        setters.append(rotate)

    def _add(self, cells: list[Cell | None], kind: Any) -> tuple[int, int, list[Any]]:
        """Where the cells lie among the values, and the list that their setter belongs in."""
        if kind not in _RANGES:
            raise ParameterError(f"a field of type {kind} cannot be bound; choose another")
        start, own = len(self._cells), [cell or Cell("", None) for cell in cells]
        for cell in own:
            _check(cell, cell.source, kind)
            self._cells.append((cell, kind))
        varies = any(cell.source for cell in own)
        return start, len(self._cells), self._setters if varies else self._constants


def _converter(kind: Any) -> Callable[[float], Any]:
    """ROS silently corrupts a number of the wrong Python type."""
    if kind in TIMES:
        return lambda value: set_time(kind(), round(1e9 * value))
    if kind == "octet":
        return lambda value: bytes([round(value)])
    return float if kind in _REAL else (lambda value: value > 0.5) if kind == "boolean" else round


def _check(cell: Cell, source: Source | None, kind: Any) -> None:
    if source is None:
        (least, most), value = _RANGES[kind], cell.offset
        is_special = kind in ("double", "float") and not math.isfinite(value)
        if not (is_special or (least <= value <= most and (kind in _REAL or value % 1 == 0))):
            raise _out_of_range(cell, kind, value)
    elif kind not in _REAL and not source.is_whole and cell.scale is None:
        raise ParameterError(
            f"{cell.key}: {source.output} is real, but the field is of type {kind}; "
            "choose a field for real numbers, or give this one a scale to have it rounded"
        )


def _out_of_range(cell: Cell, kind: Any, value: float) -> ParameterError:
    name = getattr(kind, "__name__", kind)
    return ParameterError(f"{cell.key}: a field of type {name} cannot hold {value:g}")
