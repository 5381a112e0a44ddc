"""Write a parameter file again in the narrow YAML that ROS reads as it was meant.

ROS itself refuses `[0, 0.5]` and lists of lists, reads the field `y` as true, and lets the last of
two equal keys win.
"""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from coco_ros.runtime.errors import FileError
from coco_ros.runtime.storage.files import MAX_DOCUMENT_BYTES, read_bytes, read_document

_SECTION = "ros__parameters"
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}
_TRUTHS = {"yes": True, "on": True, "no": False, "off": False}


class _Quoting(yaml.SafeDumper):
    """Text stays text."""


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def restate_files(arguments: Sequence[str], folder: Path) -> list[str]:
    """A command line with each `--params-file` replaced by a copy in `folder`."""
    restated = list(arguments)
    for place, flag in enumerate(arguments[:-1], 1):
        if flag == "--params-file":
            restated[place] = str(restate(Path(arguments[place]), folder / f"{place}.yaml"))
    return restated


def restate(path: Path, copy: Path) -> Path:
    """The file for ROS to read. Raises FileError."""
    if b"!!python/tuple" in read_bytes(path, MAX_DOCUMENT_BYTES):  # as launch_ros writes lists
        return path
    nodes = _nodes(read_document(path), path, "")
    text = yaml.dump(nodes, Dumper=_Quoting, sort_keys=False, allow_unicode=True)
    copy.write_text(text, encoding="utf-8")
    return copy


def named_model(path: Path, node: str) -> str:
    """The `model` that ROS gives the node of this full name from the file; empty for none."""
    try:
        # As ROS reads it, the last of two equal keys wins.
        document = yaml.load(read_bytes(path, MAX_DOCUMENT_BYTES), yaml.BaseLoader)
        entries = [*_flattened(document, "")] if isinstance(document, dict) else []
    except (FileError, yaml.YAMLError, RecursionError):
        return ""  # The node says what is wrong with it.
    model, name = "", "".join(f"/{word}" for word in node.split("/") if word)
    for key, value in entries:
        if (owner := key.removesuffix(f".{_SECTION}.model")) != key and isinstance(value, str):
            words = re.findall(r"[^/.]+", owner)
            pattern = "".join(_WILDCARDS.get(word, f"/{re.escape(word)}") for word in words)
            model = value if re.fullmatch(pattern, name) else model
    return model


def _nodes(part: Any, path: Path, name: str) -> dict[str, Any]:
    """The levels above the parameters, which name namespaces and nodes."""
    if not isinstance(part, dict) or not part or (_SECTION in part and not name):
        raise FileError(
            f"{path}: {name or 'the file'} is not in a node's parameters; put it under "
            f"`/**/model_planner:` and `{_SECTION}:`, as `coco info MODEL --ros` does"
        )
    found = {}
    for key, value in part.items():
        if key != _SECTION or not isinstance(value, dict):
            found[key] = _nodes(value, path, key)
            continue
        found[key] = flat = {}
        for dotted, item in _flattened(value, ""):
            if dotted in flat:
                raise FileError(f"{path}: {dotted} is given twice; keep one")
            if isinstance(item, list) and any(isinstance(each, dict) for each in item):
                item = json.dumps(item)
            flat[dotted] = _value(item)
        if isinstance(word := flat.get("use_sim_time"), str):
            if word.lower() not in (truths := _TRUTHS | {"true": True, "false": False}):
                raise FileError(f"{path}: use_sim_time is {word[:40]!r}; write true or false")
            flat["use_sim_time"] = truths[word.lower()]
    return found


def _flattened(mapping: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _value(value: Any) -> Any:
    """ROS's lists are flat and of one type."""
    if not isinstance(value, list):
        return "" if value is None else value
    kinds = set(map(type, value))
    if kinds == {int, float}:
        return [*map(float, value)]
    if not kinds <= {str, int, float, bool}:
        return json.dumps(value)
    return [*map(str, value)] if len(kinds) > 1 else list(value)
