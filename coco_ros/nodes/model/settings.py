"""The node's parameters: its own, and the bindings under `parameters` and `outputs`."""

from array import array
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from coco_ros.nodes.common.parameters import NodeSettings
from coco_ros.runtime.errors import CocoError, ParameterError, describe_invalid
from coco_ros.runtime.program import Floats
from coco_ros.runtime.storage.spelling import suggestion
from coco_ros.runtime.storage.strict_yaml import parse_yaml

SECTIONS = ("parameters", "outputs")
MAX_BINDINGS = 5_000
MAX_TEXT = 1_000_000


class ModelSettings(NodeSettings):
    model: str = Field("", description="A shipped model's name, or a file")
    mode: Literal["learned", "fast", "exact"] = Field("fast", description="How hard a solve tries")
    deadline: float = Field(0.1, gt=0, le=3600, description="Seconds allowed for one solve")
    trigger: Literal["topic", "rate", "service"] = Field("topic", description="What starts a solve")
    trigger_topic: str = Field("", description="The topic whose messages start a solve")
    trigger_type: str = Field("", description="That topic's type, if no parameter is bound to it")
    rate: float = Field(0.0, ge=0, le=10_000, description="Solves a second, for trigger: rate")
    guess: Literal["none", "last", "shifted"] = Field(
        "none", description="What of the last result starts the next solve"
    )
    guess_axis: int = Field(0, ge=0, description="The outputs' axis of time, for guess: shifted")
    state_timeout: float = Field(0.5, gt=0, description="Seconds for which a message is used")
    record_misses: str = Field("", description="A JSON Lines file for cases that learning missed")


class _Binding(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid", frozen=True)


class InputBinding(_Binding):
    """Where a parameter of the model, or a part of one, comes from."""

    topic: str = ""
    type: str = ""
    fields: str | list[str] = ""
    timeout: float | None = Field(None, ge=0)
    fill: Any = None
    parameter: str = ""
    default: Any = None
    value: Any = None
    scale: Any = None
    offset: Any = None


class OutputBinding(_Binding):
    """A published message. The mappings are by field."""

    topic: str = ""
    type: str
    fields: dict[str, Any]
    no_solution: Literal["zero", "hold", "silent"] | dict[str, Any]
    scale: dict[str, Any] = {}
    offset: dict[str, Any] = {}
    time_step: float | None = Field(None, gt=0, le=1e5)
    time_start: float = Field(0.0, ge=0, le=1e5)
    latched: bool = False


_BindingT = TypeVar("_BindingT", bound=_Binding)
_FIXES = {
    "type": "give the message's type, such as geometry_msgs/msg/Twist",
    "fields": "give a `field: output` line for each field to fill",
    "no_solution": "say what to publish without a solution: zero, hold, silent, or values by field",
}


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put the key that is at fault before any CocoError."""
    try:
        yield
    except CocoError as error:
        raise ParameterError(f"{place[:200]}: {error}") from None


def is_binding(name: str) -> bool:
    """Whether a ROS parameter lies in one of the two sections."""
    return name.partition(".")[0] in SECTIONS


def read_bindings(
    values: Mapping[str, Any],
) -> tuple[dict[str, InputBinding], dict[str, OutputBinding]]:
    """Nest what ROS has flattened to dotted names. Raises ParameterError."""
    given = {name: value for name, value in values.items() if is_binding(name)}
    if len(given) > MAX_BINDINGS:
        raise ParameterError(f"over {MAX_BINDINGS:,} lines of bindings; bind slices, not entries")
    inputs: dict[str, dict[str, Any]] = {}
    outputs: dict[str, dict[str, Any]] = {}
    for name, value in given.items():
        value = list(value) if isinstance(value, (array, tuple)) else value
        section, _, rest = name.partition(".")
        if "." not in rest:
            form = "topic, type and fields, or parameter, or value"
            form = "type, fields and no_solution" if section == "outputs" else form
            raise ParameterError(f"{name}: give each name under {section} its own keys: {form}")
        if value is None:
            continue
        if section == "parameters":
            target, _, key = rest.rpartition(".")  # A model's names may hold dots.
            inputs.setdefault(target, {})[key] = value
            continue
        label, key, *field = rest.split(".", 2)
        keys = outputs.setdefault(label, {})
        if key in keys and not (field and isinstance(keys[key], dict)):
            raise ParameterError(f"outputs.{label}.{key} is given twice; keep one")
        keys[key] = keys.get(key, {}) | {field[0]: value} if field else value
    return _checked(InputBinding, "parameters", inputs), _checked(OutputBinding, "outputs", outputs)


def _checked(
    kind: type[_BindingT], section: str, found: dict[str, dict[str, Any]]
) -> dict[str, _BindingT]:
    bindings, known = {}, kind.model_fields
    for name, keys in found.items():
        for key in keys.keys() - known.keys():
            fix = suggestion(key, known) or f"choose from {', '.join(known)}"
            raise ParameterError(f"{section}.{name}.{key}: no such key; {fix}")
        try:
            bindings[name] = kind.model_validate(keys)
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            cause = f"{key}: {_FIXES[key]}" if key in _FIXES else describe_invalid(error)
            if key == "fields" and kind is InputBinding:
                cause = "fields: give the message's fields, with commas between them"
            raise ParameterError(f"{section}.{name}.{cause}") from None
    return bindings


def numbers(value: Any) -> Floats:
    """A number or a list. ROS has no lists of lists, so they come as text, and so may any list."""
    if isinstance(value, str):
        if len(value) > MAX_TEXT:
            raise ParameterError(f"over {MAX_TEXT:,} characters; give a flat list")
        try:
            parsed = parse_yaml(value)
        except CocoError:
            parsed = None
        value = value if parsed is None else parsed
    try:
        found = np.asarray(value)
    except ValueError:
        raise ParameterError("its rows differ in length; give each as many numbers") from None
    if found.dtype.kind not in "fiub":
        raise ParameterError(
            f"{str(value)[:60]!r} is not a number or a list of them, as in [1.5, 0]"
        )
    return found.astype(np.float64)


def shaped(value: Any, shape: tuple[int, ...], repeats: bool = False) -> list[float]:
    """The finite numbers of `shape`, row by row. With `repeats`, one number or one row will do."""
    found = numbers(value)
    if not np.isfinite(found).all():
        raise ParameterError("it holds NaN or infinity; give finite numbers")
    if found.shape == shape or (found.ndim < 2 and found.size == np.prod(shape)):
        return list(found.ravel().tolist())
    if repeats and found.shape in ((), shape[-1:]):
        return list(np.broadcast_to(found, shape).ravel().tolist())
    raise ParameterError(f"it has {counted(found.shape)}, but needs {counted(shape)}")


def counted(shape: tuple[int, ...]) -> str:
    """A shape in words."""
    words = " x ".join(map(str, shape or (1,)))
    return f"{words} number{'s' * (words != '1')}"
