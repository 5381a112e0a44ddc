"""A model's arrays by name and index, as in `u[0, :2]` or `x[1:].T`. Nothing is evaluated."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import Ints
from coco_ros.runtime.storage.spelling import suggestion

MAX_LENGTH = 10_000

_WHOLE = r"\s*([-+]?[0-9]{1,9})?\s*"
_INDEX = re.compile(rf"{_WHOLE}(?:(:){_WHOLE}(?::{_WHOLE})?)?")
_SUFFIX = re.compile(r"\s*(?:\[([^\[\]]*)\]|\.T)")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?=\s*(?:,|$))")


class Selection(NamedTuple):
    """Some entries of the array `name`, each as its place in that array, counted row by row."""

    name: str
    places: Ints


def parse_index(text: str) -> int | slice | None:
    """None if it is neither a whole number nor a slice."""
    match = _INDEX.fullmatch(text) if len(text) < 100 else None
    if not match or not text.strip():
        return None
    start, stop, step = (int(part) if part else None for part in match.group(1, 3, 4))
    if step == 0:
        return None
    return slice(start, stop, step) if match[2] else start


def select(text: str, shapes: Mapping[str, tuple[int, ...]], kind: str) -> list[Selection | float]:
    """The selections and numbers that commas part. `kind` is what messages call the arrays."""
    if len(text) > MAX_LENGTH:
        raise ParameterError(f"over {MAX_LENGTH:,} characters; bind slices, not entries")
    parts: list[Selection | float] = []
    rest = text
    while True:
        # Names are matched, not parsed, since CVXPY allows any text as a name.
        names = [n for n in shapes if re.match(rf"\s*{re.escape(n)}\s*($|[\[,]|\.T)", rest)]
        if names:
            name = max(names, key=len)
            places, rest = _indexed(name, shapes[name], rest[rest.index(name) + len(name) :])
            parts.append(Selection(name, places))
        elif number := _NUMBER.match(rest := rest.lstrip()):
            parts.append(float(number[0]))
            rest = rest[number.end() :]
        else:
            word = re.split(r"[\[,]", rest)[0].strip()[:60]
            fix = suggestion(word, shapes) if word.isidentifier() else ""
            fix = fix or f"it has {', '.join(shapes) or 'none'}"
            raise ParameterError(f"the model has no {kind} {word!r}; {fix}")
        if not (rest := rest.lstrip()):
            return parts
        if not rest.startswith(","):
            raise ParameterError(
                f"cannot read {rest[:40]!r}; write a name and an index, as in u[0, :2], "
                "and use scale and offset for arithmetic"
            )
        rest = rest[1:]


def _indexed(name: str, shape: tuple[int, ...], rest: str) -> tuple[Ints, str]:
    places = np.arange(math.prod(shape)).reshape(shape)
    while suffix := _SUFFIX.match(rest):
        rest = rest[suffix.end() :]
        if suffix[1] is None:
            places = places.T
            continue
        indices, stated = [*map(parse_index, suffix[1].split(","))], f"[{suffix[1][:60]}]"
        if None in indices:
            raise ParameterError(f"cannot read {stated}; give whole numbers or slices: [0, 1:3]")
        if len(indices) > places.ndim or not all(map(_fits, indices, places.shape)):
            raise ParameterError(f"{stated} does not fit {name}, of shape {list(shape)}")
        places = np.asarray(places[tuple(indices)])
    return places, rest


def _fits(index: int | slice | None, length: int) -> bool:
    """NumPy would cut a slice short without a word."""
    if isinstance(index, slice):
        ends = (abs(end) for end in (index.start, index.stop) if end is not None)
        return max(ends, default=0) <= length and len(range(length)[index]) > 0
    return index is not None and -length <= index < length
