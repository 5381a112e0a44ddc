"""Check what a document holds against a Pydantic model, with hints for the usual slips."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from coco_ros.runtime.errors import ParameterError, describe_invalid
from coco_ros.runtime.storage.spelling import near_miss, suggestion
from coco_ros.runtime.storage.strict_yaml import MAX_DEPTH

MAX_KEYS = 1000

_Model = TypeVar("_Model", bound=BaseModel)


def checked(model: type[_Model], fields: Any, hints: Iterable[str] = ()) -> _Model:
    """The model of these fields. Raises ParameterError, which names the field.

    `hints` are keys to suggest besides the model's own.
    """
    if not isinstance(fields, Mapping):
        raise ParameterError(f"expected keys such as {', '.join(list(model.model_fields)[:3])}")
    try:
        return model.model_validate(_prepared(model, fields, "", 0, hints))
    except ValidationError as error:
        raise ParameterError(describe_invalid(error)) from None


def _prepared(
    model: type[BaseModel] | None, value: Any, place: str, depth: int, hints: Iterable[str] = ()
) -> Any:
    """`value` with its keys checked, and without those that are left empty and may be."""
    if depth > MAX_DEPTH:
        raise ParameterError(f"{place.split('.')[0]}: nested too deeply; check the brackets")
    if isinstance(value, bool):
        # Pydantic and NumPy take True for 1. As a word it passes only where a flag is wanted.
        return str(value).lower()
    if isinstance(value, list):
        return type(value)(
            _prepared(model, item, f"{place}{index}.", depth + 1)
            for index, item in enumerate(value)
        )
    if model is None or not isinstance(value, Mapping):
        return value
    known = model.model_fields
    _check_keys(model, value, place, hints)
    return {
        key: _prepared(_model_in(known[key].annotation), item, f"{place}{key}.", depth + 1)
        for key, item in value.items()
        if key in known and not (item is None and _may_be_empty(known[key]))
    }


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if hasattr(annotation, "model_fields"):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _may_be_empty(field: FieldInfo) -> bool:
    """An empty `shapes:` says that there are none, but an empty `mass:` has lost its number."""
    default = field.default
    is_number = isinstance(default, (int, float)) or (isinstance(default, tuple) and any(default))
    return not field.is_required() and not is_number


def _check_keys(
    model: type[BaseModel], given: Collection[Any], place: str, hints: Iterable[str]
) -> None:
    """Another project's file may have keys that we do not know, but none that is nearly known."""
    if len(given) > MAX_KEYS:
        raise ParameterError(
            f"over {MAX_KEYS:,} keys in one place; check that this is the right file"
        )
    known = [*model.model_fields, *hints]
    absent = [key for key in known if key not in given]
    extra = [str(key) for key in given if key not in model.model_fields]
    if model.model_config.get("extra") != "forbid":
        extra = [key for key in extra if key.isdigit() or near_miss(key, absent, sure=True)]
    if extra:
        key = next((key for key in extra[:20] if near_miss(key, known)), extra[0])
        fix = suggestion(key, known) or f"the keys are {', '.join(model.model_fields)}"
        if key.isdigit():
            fix = "if it follows a decimal comma, use a decimal point"
        raise ParameterError(
            f"{place}{key[:60] if key.isprintable() else repr(key[:60])}: Extra key; {fix}"
        )
