"""When a solve is due, and what it gives to publish."""

import math
from typing import Any, NamedTuple

from builtin_interfaces.msg import Time

from coco_ros.nodes.common.stamps import EPOCH_GAP, REORDERING, seconds
from coco_ros.nodes.model.inputs import Feed
from coco_ros.nodes.model.settings import ModelSettings
from coco_ros.nodes.model.wiring import Wiring
from coco_ros.runtime.errors import CocoError, ParameterError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.result import Result, Status


class Outcome(NamedTuple):
    """One attempt to solve. `values` has an entry for each output, or is None."""

    state: str
    message: str = ""
    result: Result | None = None
    values: list[list[Any]] | None = None


class Planner:
    """`now` is a reading of `time.monotonic`, and `clock` of the node's clock, in seconds."""

    def __init__(self, policy: Policy, wiring: Wiring, settings: ModelSettings) -> None:
        self.settings = settings
        self.inputs, self.trigger, self.outputs = wiring.inputs, wiring.trigger, wiring.outputs
        #: Whether a trigger has yet to be answered, and its stamp if it is a state's.
        self.due = False
        self.stamp: Time | None = None
        self._policy = policy
        self._stamps: dict[str, float] = {}
        self._guess: Any = None

    def receive(self, feed: Feed, message: Any, now: float, clock: float) -> str:
        """Take a message, and return any warning about the clocks. Raises ParameterError."""
        lifetime, warning = feed.lifetime(self.settings.state_timeout), ""
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        sent = seconds(stamp) if stamp is not None and lifetime < math.inf else 0.0
        try:
            if sent:
                step_back = self._stamps.get(feed.topic, 0.0) - sent
                if 0 < step_back <= REORDERING:
                    return ""
                self._stamps[feed.topic] = sent
                warning = self._check_time(feed, clock - sent, step_back, lifetime)
            self.inputs.take(feed, message, now)
        except ParameterError as error:
            feed.refusal = str(error)
            # No time-out would retire the values that this message was sent to replace.
            feed.usable &= lifetime < math.inf
            raise
        if feed is self.trigger:
            self.due, self.stamp = True, stamp if sent else None
        return warning

    def lacking(self, now: float) -> list[Feed]:
        return self.inputs.lacking(now, self.settings.state_timeout)

    def solve(self) -> Outcome:
        settings, arguments = self.settings, self.inputs.arguments
        self.due = False
        if self._guess is not None:
            arguments = arguments | {"guess": self._guess}
        result = None
        try:
            result = self._policy.solve(mode=settings.mode, deadline=settings.deadline, **arguments)
            if result.solved:
                values = [output.writer.values(result) for output in self.outputs.values()]
                return Outcome("solved", "", result, values)
        except CocoError as error:
            return Outcome("refused", str(error), result)
        if result.status is Status.INFEASIBLE:
            return Outcome("no_solution", "the problem is infeasible for these inputs", result)
        fix = "raise deadline" if result.seconds >= settings.deadline else "try another mode"
        return Outcome("no_solution", f"no solution was found in time; {fix}", result)

    def remember(self, result: Result | None) -> None:
        """Make the next guess. Apart from `solve`, so that the messages need not wait for it."""
        if result is None or not result.solved or self.settings.guess == "none":
            self._guess = None
        elif self.settings.guess == "last":
            self._guess = result
        else:
            self._guess = result.shifted(axis=self.settings.guess_axis)

    def _check_time(self, feed: Feed, age: float, step_back: float, lifetime: float) -> str:
        if step_back > 0:
            self._guess = None
        if abs(age) > EPOCH_GAP:
            kind, setting = ("simulation", "true") if age > 0 else ("wall", "false")
            return f"{feed.topic} is stamped in {kind} time; set use_sim_time to {setting}"
        if age > lifetime:
            raise ParameterError(
                f"its stamp is {age:.3g} s old; synchronise the clocks or raise the time-out"
            )
        return f"time jumped back by {step_back:.3g} s on {feed.topic}" if step_back > 0 else ""
