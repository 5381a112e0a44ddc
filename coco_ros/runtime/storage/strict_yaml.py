"""Values from YAML text. PyYAML finds the structure, and this module says what it means.

Scalars are read as in YAML 1.2, where `010` is ten and `yes` and `1:30` are words. Keys are text.
"""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import yaml

from coco_ros.runtime.errors import TextError, repeated_key

#: Stands for a byte that is not UTF-8. Unicode keeps this code point out of real text.
NOT_TEXT = "\ufdd0"
MAX_DEPTH = 32
#: With aliases written out.
MAX_VALUES = 1_100_000

_TAG = "tag:yaml.org,2002:"
_SCALARS: list[tuple[str, Callable[[str], Any]]] = [
    (r"~|null|Null|NULL|", lambda text: None),
    (r"true|True|TRUE|false|False|FALSE", lambda text: text.lower() == "true"),
    (r"[-+]?[0-9][0-9_]{0,300}", lambda text: int(text.replace("_", ""))),
    (r"[-+]?0(?:x[0-9a-fA-F]{1,200}|b[01]{1,200})", lambda text: int(text, 0)),
    (
        r"[-+]?(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?",
        lambda text: float(text.replace("_", "")),
    ),
    (r"[-+]?\.(?:inf|Inf|INF|nan|NaN|NAN)", lambda text: float(text.replace(".", ""))),
]
_SCALAR = re.compile("|".join(f"({pattern})" for pattern, _ in _SCALARS))
_WHOLE, _FRACTION = re.compile(r"[-+]?(0|[1-9][0-9]*)"), re.compile(r"[0-9]+([eE][-+]?[0-9]+)?")

# What to advise for a syntax error, by what its line or the one before holds.
_FIXES = {
    NOT_TEXT: "save it as UTF-8",
    "\xa0": "replace the no-break space with a plain one",
    "```": "delete the ``` lines",
    r"(?m)^\s*//": "start a comment with #",
    "\t": "use spaces, not tabs",
    "": "check the indents, brackets and quotes",
}


class CrampedList(list[Any]):
    """A list like `[1,5]`, which may be one number where one would do."""


class DoubtfulList(CrampedList):
    """A list like `[1,5, 2]` or `[0,5]`, whose commas without a space may be decimal."""


def parse_yaml(text: str) -> Any:
    """The text's one document, or None if it has none. Raises TextError."""
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        nearby = "\n".join(text.split("\n", line)[max(line - 2, 0) : line])
        fix = next(fix for sign, fix in _FIXES.items() if re.search(sign, nearby))
        raise TextError(f"not valid YAML or JSON ({error.problem}); {fix}", line) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        message = f"not valid YAML or JSON (control character {error.character:#x}); delete it"
        raise TextError(message, line) from None
    except (ValueError, OverflowError):
        raise TextError("not valid YAML or JSON (a bad escape); write it as plain text") from None


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _fault(event: Any, message: str) -> TextError:
    return TextError(message, _line(event))


class _Builder:
    """Builds from the parser's events, so that a limit stops it before memory is spent."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                if found is not None:
                    raise _fault(event, "a second document; give each a file of its own")
                found = value
        return found

    def _value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise _fault(event, f"nested over {MAX_DEPTH} deep; check the brackets")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._count
        self._spend(1, event)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif event.tag not in (None, "!", _TAG + "seq", _TAG + "map"):
            raise _unknown_tag(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _fault(event, f"the alias *{event.anchor} names nothing above it; define it")
        value, size = self._anchors[event.anchor]
        self._spend(size, event)
        return value

    def _spend(self, values: int, event: Any) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise _fault(event, f"over {MAX_VALUES:,} values, with aliases written out; use fewer")

    def _list(self, depth: int) -> list[Any]:
        values, scalars = [], []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            values.append(self._value(event, depth))
            if isinstance(event, yaml.ScalarEvent) and not event.style:
                scalars.append(event)
        return _list_type(scalars)(values)

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, depth)
            if isinstance(key, (list, dict)):
                raise _fault(event, "a key must be a word; check the brackets and colons")
            key = getattr(event, "value", str(key))
            if key in mapping:
                raise repeated_key(key, _line(event))
            value = self._value(next(self._events), depth)
            if key != "<<":
                mapping[key] = value
                continue
            for parent in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise _fault(event, "<< merges only mappings; give it an alias of one")
                inherited |= parent
        return inherited | mapping


def _scalar(event: Any) -> Any:
    if NOT_TEXT in event.value:
        raise _fault(event, "not utf-8 text; save it as UTF-8")
    if event.tag == _TAG + "str" or (event.tag is None and event.style):
        return event.value
    if event.tag not in (None, "!", _TAG + "int", _TAG + "float", _TAG + "bool", _TAG + "null"):
        raise _unknown_tag(event)
    match = _SCALAR.fullmatch(event.value)
    return (
        _SCALARS[match.lastindex - 1][1](event.value) if match and match.lastindex else event.value
    )


def _unknown_tag(event: Any) -> TextError:
    return _fault(
        event, f"the tag {event.tag.replace(_TAG, '!!')!r} is not read; write plain values"
    )


def _list_type(scalars: list[Any]) -> type[list[Any]]:
    """Raises TextError where a comma is certainly inside a number, as in `0,05`."""
    spaced = joined = False
    for first, second in pairwise(scalars):
        if second.start_mark.index > first.end_mark.index + 1:
            spaced = True
        elif _WHOLE.fullmatch(first.value) and _FRACTION.fullmatch(second.value):
            joined = True
            if re.match("0[0-9]", second.value):
                number = f"{first.value},{second.value}"[:60]
                raise _fault(first, f"{number} has a comma inside a number; use a decimal point")
    if not joined or any("." in scalar.value for scalar in scalars):
        return list
    is_fraction = len(scalars) == 2 and scalars[0].value == "0" != scalars[1].value
    return DoubtfulList if spaced or is_fraction else CrampedList
