"""A node that turns a stream of states into commands, and copes when the stream goes wrong."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

from builtin_interfaces.msg import Time
from pydantic import Field

from coco_ros.nodes.common.base import CocoNode
from coco_ros.nodes.common.health import ERROR, NOTICE, WARN
from coco_ros.nodes.common.parameters import NodeSettings
from coco_ros.nodes.common.qos import NEWEST
from coco_ros.nodes.common.stamps import EPOCH_GAP, REORDERING, seconds
from coco_ros.runtime.errors import CocoError


class ControlSettings(NodeSettings):
    state_timeout: float = Field(
        0.5, gt=0, description="Seconds without a usable state before the force is zeroed"
    )


SettingsT = TypeVar("SettingsT", bound=ControlSettings)


class ControlNode(CocoNode[SettingsT]):
    """A subclass calls `subscribe_state` in `configure`, and gives `read`, `step` and `reset`."""

    live = frozenset({"state_timeout"})

    def read(self, message: Any) -> Any:
        """The state in a message. A CocoError skips the message and says why."""
        raise NotImplementedError

    def step(self, state: Any, stamp: Time, now: float) -> None:
        """Publish a command. `now` is the state's time in seconds; it falls only after `reset`."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget plans and timing, because the states to come do not continue the last one."""
        raise NotImplementedError

    def on_time_jump(self) -> None:
        """Called, before `reset`, when the stamps start a new timeline."""

    def on_silence(self) -> None:
        """Called at each tick once the states have timed out."""
        self.stop()

    def now(self) -> float:
        """The node's clock in seconds."""
        return float(1e-9 * self.get_clock().now().nanoseconds)

    def subscribe_state(
        self, message_type: type, topic: str, unpack: Callable[[bytes], Any] | None = None
    ) -> None:
        """Feed the newest message on `topic`, which must have a header, to `read` and `step`.

        `unpack` makes it from its bytes, where that is quicker than rclpy.
        """
        receive = (lambda data: self._receive(unpack(data))) if unpack else self._receive
        subscription = self.create_subscription(
            message_type, topic, receive, NEWEST, raw=bool(unpack)
        )
        self._topic = subscription.topic_name

    def activate(self) -> None:
        self._heard = time.monotonic()
        self._last_time = -math.inf
        self._interrupted = True
        self._commanded = False
        self._late_ticks = 0
        self._refusal = ""
        self.health.clear("state", "clock")
        self.health.report("waiting", f"waiting for a state on {self._topic}")

    def tick(self) -> None:
        timeout = self.settings.state_timeout
        if not self.active or time.monotonic() - self._heard <= timeout:
            return
        # After a stall of our own, a fresh state may be queued behind this timer.
        self._late_ticks += 1
        if self._late_ticks < 2:
            return
        cause = self._refusal or "check that it is published"
        message = f"state timeout: no usable state on {self._topic} for {timeout:g} s; {cause}"
        self.health.fault("state", message, ERROR if self._commanded or self._refusal else WARN)
        if self._commanded:
            self._interrupted = True
            self.on_silence()
            self.health.report("no_state")

    def _receive(self, message: Any) -> None:
        if not self.active:
            return
        try:
            state = self.read(message)
            now = self._time_of(message.header.stamp)
            if now is None:
                return
            self.step(state, message.header.stamp, now)
        except CocoError as error:
            self._refusal = str(error)
            self.health.fault("skipped", f"skipped a state: {error}", WARN, lasts=1.0)
            return
        self._heard = time.monotonic()
        self._commanded, self._late_ticks, self._refusal = True, 0, ""
        self.health.clear("state")

    def _time_of(self, stamp: Time) -> float | None:
        """The state's time, or None for one that came out of order. Resets on a new timeline."""
        clock = self.now()
        now = seconds(stamp) or clock
        step_back = self._last_time - now
        if 0 < step_back <= REORDERING:
            return None
        if step_back > 0:
            notice = f"time jumped back by {step_back:.3g} s; the controller was reset"
            self.health.fault("jump", notice, WARN, lasts=NOTICE)
            self._interrupted = True
            self.on_time_jump()
        self._last_time = now
        if mismatch := self._clock_mismatch(clock, now):
            # The controller needs only the stamps, and control is safer than drift.
            self.health.fault("clock", mismatch, WARN, lasts=NOTICE)
        elif clock - now > self.settings.state_timeout:
            raise CocoError(
                f"its stamp is {clock - now:.3g} s old; synchronise the clocks "
                "or raise state_timeout"
            )
        else:
            self.health.clear("clock")
        if self._interrupted:
            self._interrupted = False
            self.reset()
        return now

    def _clock_mismatch(self, clock: float, stamp: float) -> str:
        if not self.get_parameter("use_sim_time").value:
            if clock - stamp > EPOCH_GAP:
                return f"{self._topic} is stamped in simulation time; set use_sim_time to true"
        elif stamp - clock > EPOCH_GAP:
            return f"use_sim_time is true but {self._topic} is stamped in wall time; set it false"
        elif clock == 0 and not self.count_publishers(topic := self.resolve_topic_name("/clock")):
            return (
                f"use_sim_time is true but nothing publishes {topic}; bridge it from the simulator"
            )
        return ""
