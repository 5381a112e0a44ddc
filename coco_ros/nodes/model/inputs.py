"""The model's parameters, kept up to date from topics, ROS parameters and constants."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import add, mul
from typing import Any, NamedTuple

import numpy as np

from coco_ros.nodes.model.reading import Reader
from coco_ros.nodes.model.schema import message_type, type_name
from coco_ros.nodes.model.selection import Selection, select
from coco_ros.nodes.model.settings import InputBinding, ModelSettings, is_binding, naming, shaped
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import MAX_MAGNITUDE, Floats, Ints, Program

# The keys that go with each source.
_SOURCES = {
    "topic": {"type", "fields", "timeout", "fill", "default", "scale", "offset"},
    "parameter": {"default", "scale", "offset"},
    "value": set(),
}


class _Target(NamedTuple):
    """The entries of the parameter vector that one binding sets."""

    key: str
    shape: tuple[int, ...]
    places: Ints  # flat, as are the two below
    scale: list[float]
    offset: list[float]

    def convert(self, numbers: list[float]) -> list[float]:
        # Between messages the caches go cold, and each call of NumPy then costs more than this.
        values = [*map(add, map(mul, numbers, self.scale), self.offset)]
        if not all(abs(value) <= MAX_MAGNITUDE for value in values):
            raise ParameterError(f"it holds NaN, infinity or a number beyond {MAX_MAGNITUDE:g}")
        return values

    def given(self, value: Any) -> list[float]:
        """The same for a value from a ROS parameter."""
        return self.convert(shaped(value, self.shape))


@dataclass
class Feed:
    """A subscribed topic. Times are readings of `time.monotonic`."""

    name: str  # as it was given; ROS would remap `topic` a second time
    topic: str
    kind: type
    timeout: float | None  # None follows state_timeout, and 0 is never
    readers: list[tuple[_Target, Reader]] = field(default_factory=list)
    usable: bool = True  # whether the parameters hold values from it, or defaults
    heard: float | None = None
    refusal: str = ""

    def lifetime(self, state_timeout: float) -> float:
        """Seconds for which one of its messages is used."""
        return (state_timeout if self.timeout is None else self.timeout) or math.inf


class Inputs:
    """`arguments` is what a solve takes. Every entry of it has exactly one source."""

    def __init__(
        self,
        program: Program,
        bindings: Mapping[str, InputBinding],
        ros_values: Mapping[str, Any],
        resolve: Callable[[str], str],
    ) -> None:
        """`resolve` gives a topic's full name. Raises ParameterError, naming the key."""
        self._theta = np.zeros(program.parameter_count)
        self.arguments = program.split(self._theta)
        self.feeds: dict[str, Feed] = {}
        #: The ROS parameters that are bound, with their first values.
        self.ros_values: dict[str, Any] = {}
        self._tunable: dict[str, list[_Target]] = {}
        places = program.split(np.arange(float(len(self._theta))))
        sources = np.full(len(self._theta), "", dtype=object)
        for name, binding in bindings.items():
            target = _target(f"parameters.{name}", name, binding, places)
            for other in filter(None, sources[target.places]):
                raise ParameterError(f"{target.key} overlaps {other}; bind each entry once")
            sources[target.places] = target.key
            if binding.topic:
                self._bind_topic(target, binding, resolve)
            elif binding.parameter:
                self._bind_parameter(target, binding, ros_values.get(binding.parameter))
            else:
                self._set(target, "value", binding.value)
        for name, own in places.items():
            if len(unbound := np.argwhere(np.atleast_1d(sources[own.astype(int)] == ""))):
                entry = unbound[0].tolist() if len(unbound) < own.size else ""
                raise ParameterError(
                    f"parameters.{name}{entry} is not bound; give it a topic, parameter or value"
                )

    def take(self, feed: Feed, message: Any, now: float) -> None:
        """All of a message or none of it. Raises ParameterError."""
        values = []
        for target, reader in feed.readers:
            try:
                values.append(target.convert(reader.read(message)))
            except ParameterError as error:
                raise ParameterError(f"{target.key}: {error}") from None
        for (target, _), value in zip(feed.readers, values, strict=True):
            self._theta[target.places] = value
        feed.usable, feed.heard, feed.refusal = True, now, ""

    def lacking(self, now: float, state_timeout: float) -> list[Feed]:
        """The feeds that have no usable values, or only old ones."""
        return [
            feed
            for feed in self.feeds.values()
            if not feed.usable
            or (feed.heard is not None and now - feed.heard > feed.lifetime(state_timeout))
        ]

    def retune(self, ros_values: Mapping[str, Any]) -> None:
        """Take new values of bound ROS parameters: all or none. Raises ParameterError."""
        theta = self._theta.copy()
        for name, value in ros_values.items():
            for target in self._tunable[name]:
                with naming(f"{name}, for {target.key}"):
                    theta[target.places] = target.given(value)
        self._theta[:] = theta

    def _set(self, target: _Target, key: str, value: Any) -> None:
        with naming(f"{target.key}.{key}"):
            self._theta[target.places] = target.given(value)

    def _bind_topic(
        self, target: _Target, binding: InputBinding, resolve: Callable[[str], str]
    ) -> None:
        with naming(f"{target.key}.topic"):
            topic = resolve(binding.topic)
        with naming(f"{target.key}.type"):
            kind = message_type(binding.type)
            feed = self.feeds.setdefault(topic, Feed(binding.topic, topic, kind, binding.timeout))
            if feed.kind is not kind:
                other = feed.readers[0][0].key
                raise ParameterError(
                    f"{other} reads {topic} as {type_name(feed.kind)}; give one type"
                )
        if binding.timeout is not None:
            if feed.timeout not in (None, binding.timeout):
                raise ParameterError(f"{target.key}.timeout: {topic} has another; give it one")
            feed.timeout = binding.timeout
        with naming(f"{target.key}.fill"):
            shape = target.shape
            fill = None if binding.fill is None else shaped(binding.fill, shape, repeats=True)
        with naming(f"{target.key}.fields"):
            feed.readers.append((target, Reader(kind, binding.fields, shape, fill)))
        if binding.default is None:
            feed.usable = False
        else:
            self._set(target, "default", binding.default)

    def _bind_parameter(self, target: _Target, binding: InputBinding, value: Any) -> None:
        name = binding.parameter
        if name in ModelSettings.model_fields or name == "use_sim_time" or is_binding(name):
            raise ParameterError(f"{target.key}.parameter: {name} is the node's own; rename it")
        if binding.default is not None:
            self._set(target, "default", binding.default)
        value = self.ros_values.get(name, binding.default if value is None else value)
        if value is None:
            raise ParameterError(
                f"{target.key}: the ROS parameter {name} has no value; set it, or give a default"
            )
        self._tunable.setdefault(name, []).append(target)
        self.retune({name: value})
        self.ros_values[name] = value


def _target(key: str, text: str, binding: InputBinding, places: dict[str, Floats]) -> _Target:
    with naming(key):
        selection, *more = select(text, {n: own.shape for n, own in places.items()}, "parameter")
        if more or not isinstance(selection, Selection):
            raise ParameterError("name one parameter of the model, or one slice of it")
        given = binding.model_fields_set
        if len(sources := [source for source in _SOURCES if source in given]) != 1:
            fix = "; a ROS parameter's first value is its default" * ("parameter" in given)
            raise ParameterError(f"give exactly one of topic, parameter and value{fix}")
    for extra in sorted(given - _SOURCES[sources[0]] - {*sources}):
        raise ParameterError(f"{key}.{extra} does not go with {sources[0]}; leave it out")
    for needed in ("topic", "type", "fields") if sources == ["topic"] else sources:
        if getattr(binding, needed) == "":
            raise ParameterError(f"{key}.{needed} is missing; give it")
    own = np.asarray(places[selection.name].ravel()[selection.places], dtype=np.int64)
    factors = []
    for name, usual in (("scale", 1.0), ("offset", 0.0)):
        with naming(f"{key}.{name}"):
            value = getattr(binding, name)
            factors.append(shaped(usual if value is None else value, own.shape, repeats=True))
    return _Target(key, own.shape, own.ravel(), *factors)
