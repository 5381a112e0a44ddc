"""A model's inputs, trigger and outputs, as the node's parameters state them."""

from collections.abc import Callable, Mapping
from typing import Any

from coco_ros.nodes.model.inputs import Feed, Inputs
from coco_ros.nodes.model.outputs import Offered, Output
from coco_ros.nodes.model.schema import message_type
from coco_ros.nodes.model.settings import ModelSettings, naming, read_bindings
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import Program


class Wiring:
    """All that the parameters say, checked against the model before anything is compiled."""

    def __init__(
        self,
        program: Program,
        settings: ModelSettings,
        values: Mapping[str, Any],
        resolve: Callable[[str], str],
    ) -> None:
        """`resolve` gives a topic's full name. Raises ParameterError, naming the key at fault."""
        if program.custom_features:
            raise ParameterError(
                "model: it needs a feature function, which a node cannot load; "
                "state its features as coco_ros.Features, and train it again"
            )
        if settings.guess != "none" and "guess" in program.parameters:
            raise ParameterError("guess: the model has a parameter of that name; set it to none")
        inputs, outputs = read_bindings(values)
        self.inputs = Inputs(program, inputs, values, resolve)
        self.trigger = self._find_trigger(settings, resolve)
        if not outputs:
            raise ParameterError("outputs: nothing is published; bind an output to a message")
        offered = Offered(program)
        self.outputs: dict[str, Output] = {}
        for label, binding in outputs.items():
            output = Output(label, binding, offered, settings.frame)
            with naming(f"outputs.{label}.topic"):
                topic = resolve(output.name)
                if topic in self.outputs or topic in (resolve("status"), "/diagnostics"):
                    raise ParameterError(f"the node publishes {topic} already; choose another")
                feed = self.inputs.feeds.get(topic)
                if feed and (feed is self.trigger or feed.kind is not output.kind):
                    raise ParameterError(f"{topic} is the trigger, or is read as another type")
            self.outputs[topic] = output

    def _find_trigger(self, settings: ModelSettings, resolve: Callable[[str], str]) -> Feed | None:
        if (settings.trigger == "rate") != (settings.rate > 0):
            raise ParameterError("rate: to solve at a rate, set trigger to rate and rate above 0")
        feeds = self.inputs.feeds
        if settings.trigger != "topic":
            return None
        if not settings.trigger_topic:
            if len(feeds) != 1:
                raise ParameterError(
                    f"trigger_topic: name the topic to solve on ({', '.join(feeds) or 'any'}), "
                    "or set trigger to rate or service"
                )
            return next(iter(feeds.values()))
        with naming("trigger_topic"):
            topic = resolve(settings.trigger_topic)
            if topic not in feeds and not settings.trigger_type:
                raise ParameterError(
                    f"no parameter is bound to {topic}; choose from "
                    f"{', '.join(feeds) or 'bound topics'}, or give its trigger_type"
                )
        if settings.trigger_type:
            with naming("trigger_type"):
                kind = message_type(settings.trigger_type)
                unbound = Feed(settings.trigger_topic, topic, kind, timeout=0)
                if feeds.setdefault(topic, unbound).kind is not kind:
                    raise ParameterError(f"{topic} is bound as another type; leave this out")
        return feeds[topic]
