"""Message types by name, and paths to their fields. Only what ROS generated is ever looked up."""

import re
import sys
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Quaternion
from rosidl_parser import definition as idl

from coco_ros.nodes.model.selection import MAX_LENGTH, parse_index
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.storage.spelling import suggestion

ANGLES = ("roll", "pitch", "yaw")
TEXT = "string"
TIMES = (Time, Duration)

_TYPE = re.compile(r"([a-z][a-z0-9_]{0,99})/(?:msg/)?([A-Z][A-Za-z0-9]{0,99})")
_STEP = re.compile(r"(\w+)(?:\[([^\[\]]*)\])?(?:\.(?=.)|$)")


@dataclass(frozen=True)
class Step:
    """One field on a path."""

    name: str
    kind: Any  # of one item: a message class, TEXT, or a number's type such as "double"
    is_list: bool = False
    length: int | None = None  # of a fixed array
    bound: int | None = None  # the most items that it may hold
    index: int | slice | str | None = None  # text is a joint's name

    @property
    def is_message(self) -> bool:
        """Times count as numbers, in seconds."""
        return isinstance(self.kind, type) and self.kind not in TIMES

    @property
    def is_many(self) -> bool:
        return self.is_list and (self.index is None or isinstance(self.index, slice))

    @property
    def count(self) -> int | None:
        """How many items it names; None where only a message can tell."""
        if not self.is_many:
            return 1
        span = self.index if isinstance(self.index, slice) else slice(None)
        if self.length is not None:
            return len(range(self.length)[span])
        if span.stop is None or span.stop < 0 or (span.start or 0) < 0:
            return None
        return len(range(span.stop)[span])


def message_type(name: str) -> type:
    """The class of `package/msg/Name` or `package/Name`. Raises ParameterError."""
    if not (match := _TYPE.fullmatch(name)):
        raise ParameterError(f"{name[:60]!r} is no message type; write it as nav_msgs/msg/Odometry")
    package, short = match.groups()
    # Type support marks a package of interfaces, so no other module can be imported this way.
    folders = (Path(entry, package) for entry in sys.path)
    if not any((f / "msg").is_dir() and any(f.glob("*rosidl_typesupport*")) for f in folders):
        raise ParameterError(
            f"there is no package of messages {package}; check the name, and source its workspace"
        )
    types = {
        key: value
        for key, value in vars(import_module(f"{package}.msg")).items()
        if hasattr(value, "SLOT_TYPES")
    }
    if short not in types:
        fix = suggestion(short, types) or "check the name"
        raise ParameterError(f"{package} has no message {short}; {fix}")
    return types[short]


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def fields_of(kind: Any) -> dict[str, Step]:
    """A message class's own fields."""
    fields = {}
    for name, slot in zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True):
        is_list = isinstance(slot, idl.AbstractNestedType)
        item, length = (slot.value_type if is_list else slot), getattr(slot, "size", None)
        if isinstance(item, idl.NamespacedType):
            item = getattr(import_module(".".join(item.namespaces)), item.name)
        else:
            item = item.typename if isinstance(item, idl.BasicType) else TEXT
        bound = getattr(slot, "maximum_size", length) if is_list else None
        fields[name] = Step(name, item, is_list, length, bound)
    return fields


def parse_path(kind: Any, text: str) -> list[Step]:
    """Follow `pose.position.x` or `points[:].positions[0]` from a class. Raises ParameterError."""
    if len(text) > MAX_LENGTH:
        raise ParameterError(f"a field's path is over {MAX_LENGTH:,} characters; shorten it")
    steps: list[Step] = []
    rest = text.strip()
    while rest or not steps:
        if not (match := _STEP.match(rest)):
            raise ParameterError(
                f"cannot read the field {text[:60]!r}; write it as pose.position.x or data[0:2]"
            )
        if not isinstance(kind, type):
            raise ParameterError(f"{steps[-1].name} is a {kind}, and has no field {match[1][:60]}")
        if steps and steps[-1].is_list and steps[-1].index is None:
            name = steps[-1].name
            raise ParameterError(f"{name} is a list; write {name}[0] for one item, or {name}[:]")
        fields = fields_of(kind)
        if kind is Quaternion:
            fields |= {angle: Step(angle, "double") for angle in ANGLES}
        if match[1] not in fields:
            fix = f"it has {', '.join(fields)}"
            raise ParameterError(f"{kind.__name__} has no field {match[1][:60]!r}; {fix}")
        step = fields[match[1]]
        steps.append(step if match[2] is None else _indexed(step, match[2]))
        kind, rest = step.kind, rest[match.end() :]
    return steps


def numbers_in(kind: Any) -> list[list[Step]]:
    """The paths that a message such as Point or Twist stands for. Raises ParameterError."""
    paths, fields = [], fields_of(kind)
    for step in fields.values():
        if step.is_list or step.kind == TEXT or step.kind in TIMES or step.name == "header":
            raise ParameterError(
                f"a {kind.__name__} is not just numbers; name one of its fields: "
                + ", ".join(fields)
            )
        paths += [[step, *rest] for rest in numbers_in(step.kind)] if step.is_message else [[step]]
    if not paths:
        raise ParameterError(f"a {kind.__name__} holds no numbers; choose another type")
    return paths


def _indexed(step: Step, text: str) -> Step:
    if not step.is_list:
        raise ParameterError(f"{step.name} is no list; leave out [{text[:60]}]")
    index = parse_index(text)
    if index is None:
        if not text.strip() or re.search("[,:]", text):
            raise ParameterError(f"cannot read [{text[:60]}]; give one number, slice or name")
        return replace(step, index=text.strip().strip("'\""))
    if isinstance(index, slice):
        reach = max(abs(end or 0) for end in (index.start, index.stop))
    else:
        reach = index + 1 if index >= 0 else -index
    if step.bound is not None and reach > step.bound:
        raise ParameterError(f"[{text}] does not fit {step.name}, which has {step.bound} items")
    step = replace(step, index=index)
    if step.count == 0 or (isinstance(index, slice) and (index.step or 1) < 0):
        raise ParameterError(f"{step.name}[{text}] is empty or runs backwards; correct it")
    return step
