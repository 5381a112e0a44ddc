"""Values from JSON text, in which no key may be given twice."""

import json
import re
from typing import Any

from coco_ros.runtime.errors import TextError, repeated_key

_BRACE_OR_STRING = re.compile(r'[{}]|("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?')


def parse_json(text: str) -> Any:
    """As `json.loads`, but raises TextError for a repeated key."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            raise _first_repeat(text)
        return mapping

    return json.loads(text, object_pairs_hook=unique)


def _first_repeat(text: str) -> TextError:
    """The decoder does not say where it is, so go over the keys again."""
    open_objects: list[set[str]] = []
    for token in _BRACE_OR_STRING.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in open_objects[-1]:
                break
            open_objects[-1].add(key)
    return repeated_key(key, text.count("\n", 0, token.start()) + 1)
