"""ROS parameters, declared and checked from a Pydantic model."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from coco_ros.runtime.errors import ParameterError, describe_invalid

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class NodeSettings(BaseModel):
    """Each field is a ROS parameter: a bool, int, float, str, or a list of one of them."""

    model_config = ConfigDict(allow_inf_nan=False, extra="forbid", frozen=True)

    autostart: bool = Field(True, description="Configure and activate without being asked")
    frame: str = Field("map", min_length=1, description="The planning frame")


SettingsT = TypeVar("SettingsT", bound=NodeSettings)


def validated(model: type[SettingsT], values: Mapping[str, Any]) -> SettingsT:
    """Settings from those `values` that `model` knows. Raises ParameterError."""
    # ROS reads an empty list as no value at all.
    known = {name: values[name] for name in model.model_fields if values.get(name) is not None}
    try:
        return model.model_validate(known)
    except ValidationError as error:
        raise ParameterError(f"bad parameter {describe_invalid(error)}") from None


def declare(node: Node, model: type[SettingsT]) -> SettingsT:
    """Declare every field, with the value given at start-up. Raises ParameterError."""
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    settings = validated(model, given)
    for name, value in settings.model_dump(mode="json").items():
        field = model.model_fields[name]
        bounds = [
            f"{words} {getattr(rule, key)}"
            for rule in field.metadata
            for key, words in _BOUNDS.items()
            if hasattr(rule, key)
        ]
        # Static typing would refuse 1 for 1.0; the model checks types instead.
        descriptor = ParameterDescriptor(
            description=field.description or "",
            additional_constraints=", ".join(bounds),
            dynamic_typing=True,
        )
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    if unknown := [name for name in given if not node.has_parameter(name)]:
        node.get_logger().warning(
            f"ignoring unknown parameters {', '.join(unknown)}; "
            f"this node has {', '.join(model.model_fields)}"
        )
    return settings
