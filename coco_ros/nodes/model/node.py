"""The `model_planner` node: bound topics in, one solve, bound messages out."""

import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.lifecycle import LifecycleNode
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from coco_ros.nodes.common.base import CocoNode, run
from coco_ros.nodes.common.health import ERROR, NOTICE, OK, WARN
from coco_ros.nodes.common.inputs import Input
from coco_ros.nodes.common.qos import LATCHED, NEWEST
from coco_ros.nodes.model.inputs import Feed
from coco_ros.nodes.model.parameter_file import restate_files
from coco_ros.nodes.model.planner import Outcome, Planner
from coco_ros.nodes.model.schema import type_name
from coco_ros.nodes.model.settings import ModelSettings, is_binding
from coco_ros.nodes.model.wiring import Wiring
from coco_ros.runtime.errors import CocoError, ParameterError
from coco_ros.runtime.policy import find_model
from coco_ros.runtime.recorder import recording_policy
from coco_ros.runtime.storage.model_file import read_model


class _Bindable(LifecycleNode):
    """Declares the parameters that the user names, before CocoNode would call them unknown."""

    _planner: Planner | None = None

    def __init__(self, name: str) -> None:
        super().__init__(name, allow_undeclared_parameters=True)
        given = {name: own.value for name, own in self._parameter_overrides.items()}
        bound = [value for name, value in given.items() if name.endswith(".parameter")]
        for name, value in given.items():
            if is_binding(name) or (name in bound and name not in ModelSettings.model_fields):
                self._declare(name, value)
        # Callbacks run newest first, so this one sees only what CocoNode's has accepted.
        self.add_on_set_parameters_callback(self._change_bound)

    def _declare(self, name: str, value: Any) -> None:
        if not self.has_parameter(name):
            self.declare_parameter(name, value, ParameterDescriptor(dynamic_typing=True), True)

    def _change_bound(self, parameters: list[Parameter]) -> SetParametersResult:
        if self._planner is None:
            return SetParametersResult(successful=True)
        inputs = self._planner.inputs
        try:
            for own in parameters:
                if is_binding(own.name) and own.value != self.get_parameter(own.name).value:
                    raise ParameterError(
                        f"{own.name} can change only while the node is unconfigured; "
                        "deactivate it and clean it up first"
                    )
                if not self.has_parameter(own.name):
                    raise ParameterError(f"there is no parameter {own.name}; check the name")
            inputs.retune({p.name: p.value for p in parameters if p.name in inputs.ros_values})
        except CocoError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


class ModelPlanner(CocoNode[ModelSettings], _Bindable):
    """Solves any model, as its parameters bind it."""

    live = frozenset({"deadline", "guess_axis", "mode", "state_timeout"})

    def __init__(self) -> None:
        super().__init__("model_planner", ModelSettings)
        self._listeners: list[Input] = []

    @property
    def planner(self) -> Planner:
        assert self._planner is not None
        return self._planner

    def configure(self) -> None:
        settings = self.settings
        if not settings.model:
            raise ParameterError(
                f"model is not set for {self.get_fully_qualified_name()}; give it a parameter "
                "file that names this node, as `coco info MODEL --ros` prints one"
            )
        model = read_model(find_model(settings.model))
        values = {name: own.value for name, own in self.get_parameters_by_prefix("").items()}
        wiring = Wiring(model.program, settings, values, self._resolve)
        for name, value in wiring.inputs.ros_values.items():
            self._declare(name, value)
        self._planner = Planner(recording_policy(model, settings.record_misses), wiring, settings)
        self._senders = [
            (self.create_publisher(out.kind, out.name, LATCHED if out.latched else 10), out)
            for out in wiring.outputs.values()
        ]
        # The trigger comes last, so that its solve sees the messages that came with it.
        for feed in sorted(wiring.inputs.feeds.values(), key=lambda feed: feed is wiring.trigger):
            receive = partial(self._receive, feed)
            if feed.timeout == 0:
                self._listeners.append(Input(self, feed.kind, feed.name, receive))
            else:
                self.create_subscription(feed.kind, feed.name, receive, NEWEST)
        if settings.trigger == "rate":
            self.create_timer(1 / settings.rate, self._on_rate)
        self.create_service(Trigger, "solve", self._serve)

    def retune(self) -> None:
        self.planner.settings = self.settings

    def cleanup(self) -> None:
        self._planner = None
        while self._listeners:
            self._listeners.pop().destroy()

    def activate(self) -> None:
        self._activated, self._commanded, self._late_ticks = time.monotonic(), False, 0
        self.planner.remember(None)
        for _, output in self._senders:
            output.forget()
        self.health.clear("state")
        self._report_idle(self.planner.lacking(self._activated))

    def stop(self) -> None:
        stamp = self.get_clock().now().to_msg()
        for publisher, output in self._senders:
            if (message := output.no_solution(stamp)) is not None:
                publisher.publish(message)

    def tick(self) -> None:
        for listener in self._listeners:
            listener.match_publishers()
        if not self.active:
            return
        now = time.monotonic()
        lacking = self.planner.lacking(now)
        self._report_idle(lacking)
        if not self.get_clock().now().nanoseconds and now - self._activated > NOTICE:
            clock = self.resolve_topic_name("/clock")
            notice = f"use_sim_time is true but no time has come on {clock}; publish it"
            self.health.fault("no clock", notice, WARN, lasts=1.0)
        # After a stall of our own, a fresh message may be queued behind this timer.
        self._late_ticks = self._late_ticks + 1 if lacking else 0
        has_waited = self._commanded or now - self._activated > self.settings.state_timeout
        if not lacking:
            self.health.clear("state")
            self._solve_if_due()
        elif self._late_ticks >= 2 and has_waited and self.settings.trigger != "service":
            self._time_out(lacking)

    def _resolve(self, topic: str) -> str:
        try:
            return str(self.resolve_topic_name(topic))
        except (RuntimeError, ValueError):
            raise ParameterError(
                f"{topic[:60]!r} is no topic name; use letters, digits, _ and /"
            ) from None

    def _receive(self, feed: Feed, message: Any) -> None:
        # Reading ROS's clock takes as long as reading the message.
        is_simulated = self.get_parameter("use_sim_time").value
        clock = 1e-9 * self.get_clock().now().nanoseconds if is_simulated else time.time()
        try:
            warning = self.planner.receive(feed, message, time.monotonic(), clock)
        except CocoError as error:
            notice = f"skipped a message on {feed.topic}: {error}"
            self.health.fault(f"skipped {feed.topic}", notice, WARN, lasts=1.0)
            return
        self._solve_if_due()
        if warning:
            self.health.fault("clock", warning, WARN, lasts=NOTICE)

    def _on_rate(self) -> None:
        self.planner.due = self.active
        self._solve_if_due()

    def _solve_if_due(self) -> None:
        if self.active and self.planner.due and not self.planner.lacking(time.monotonic()):
            self._solve()

    def _serve(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self.active:
            response.message = "the planner is not active; activate it first"
        elif lacking := self.planner.lacking(time.monotonic()):
            response.message = self._time_out(lacking)
        else:
            _, response.message, result, values = self._solve()
            if values and result is not None:
                response.success, response.message = True, f"{result.status}, cost {result.cost:g}"
        return response

    def _solve(self) -> Outcome:
        planner = self.planner
        stamp, planner.stamp = planner.stamp or self.get_clock().now().to_msg(), None
        state, message, result, values = outcome = planner.solve()
        for number, (publisher, output) in enumerate(self._senders):
            if number and not (output.is_kept or publisher.get_subscription_count()):
                continue  # A trajectory takes longer to fill and send than to solve.
            sent = output.message(values[number], stamp) if values else output.no_solution(stamp)
            if sent is not None:
                publisher.publish(sent)
        self._commanded, self._late_ticks = True, 0
        self.health.clear("state")
        self.health.report(state, message, OK if values else WARN, result)
        planner.remember(result)
        return outcome

    def _report_idle(self, lacking: list[Feed]) -> None:
        if lacking and not self._commanded:
            self.health.report("waiting", f"waiting for {', '.join(f.topic for f in lacking)}")
        elif not lacking and (not self._commanded or self.health.state == "no_state"):
            self.health.report("ready")

    def _time_out(self, lacking: list[Feed]) -> str:
        message = "; ".join(map(self._explain, lacking))
        is_error = self._commanded or any(feed.refusal for feed in lacking)
        self.health.fault("state", message, ERROR if is_error else WARN)
        if self._commanded:
            self.stop()
            self.planner.remember(None)
            self.health.report("no_state")
        return message

    def _explain(self, feed: Feed) -> str:
        cause, wanted = "check that it is published", type_name(feed.kind)
        if feed.timeout != 0:
            cause += ", or give it a longer timeout (0 if it is sent only once)"
        for publisher in self.get_publishers_info_by_topic(feed.topic):
            if publisher.topic_type != wanted:
                cause = f"it is published as {publisher.topic_type}, but bound as {wanted}"
        lifetime = feed.lifetime(self.settings.state_timeout)
        what = f"state timeout: no usable message on {feed.topic} for {lifetime:g} s"
        what = f"no usable message on {feed.topic}" if feed.timeout == 0 else what
        return f"{what}; {feed.refusal or cause}"


def main() -> None:
    """Run the node."""
    with TemporaryDirectory(prefix="coco-") as folder:
        try:
            sys.argv = restate_files(sys.argv, Path(folder))
        except CocoError as error:
            sys.exit(f"cannot start: {error}")
        run(ModelPlanner)
