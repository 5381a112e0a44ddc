"""What every node shares: lifecycle, parameters, health and an orderly exit."""

import gc
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, ClassVar, Generic

import rclpy
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from coco_ros.nodes.common.health import Health
from coco_ros.nodes.common.parameters import SettingsT, declare, validated
from coco_ros.runtime.errors import CocoError, ParameterError

TICK = 0.05
_ENTITIES = ("subscription", "publisher", "timer", "service")
_DELIVERY_TIME = 0.3  # Seconds for subscribers to acknowledge the last messages.


class CocoNode(LifecycleNode, Generic[SettingsT]):
    """A lifecycle node whose callbacks all run on one thread.

    A subclass loads what it needs and creates its topics in `configure`; they are destroyed for
    it on cleanup. It acts only while `active` is true.
    """

    #: The parameters that may change while the node is configured; see `retune`.
    live: ClassVar[frozenset[str]] = frozenset()
    status_topic: ClassVar[str] = "status"

    def __init__(self, name: str, model: type[SettingsT]) -> None:
        super().__init__(name)
        self.active = False
        self.configured = False
        self.configuring = False
        self.settings = declare(self, model)
        self.health = Health(self, self.status_topic)
        self._owned: list[tuple[str, Any]] = []
        self.add_on_set_parameters_callback(self._change_parameters)
        # These run on the steady clock so that they outlive a simulator's.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self.health.publish, clock=steady)
        self.create_timer(TICK, self._tick, clock=steady)

    def configure(self) -> None:
        """Load, compile and create topics. A CocoError leaves the node unconfigured."""
        raise NotImplementedError

    def activate(self) -> None:
        """Called as the node becomes active."""

    def stop(self) -> None:
        """Publish zero force. The last call on deactivation and on exit."""

    def cleanup(self) -> None:
        """Release what `configure` acquired, even if it got only part of the way."""

    def retune(self) -> None:
        """Apply new `settings`, of which only `live` ones differ. A CocoError refuses them."""

    def tick(self) -> None:
        """Called every TICK seconds of wall time while configured."""

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        before = self._entities()
        self.configuring = True
        try:
            self.configure()
        except Exception as error:  # rclpy would swallow it without a word.
            self.health.fault("configure", f"cannot configure: {error}")
        else:
            self.configured = True
        finally:
            self.configuring = False
            self._owned = [entity for entity in self._entities() if entity not in before]
            if not self.configured:
                self._release()
        if not self.configured:
            return TransitionCallbackReturn.FAILURE
        # A full collection over Numba's objects would stall the control loop, and the exit.
        gc.unfreeze()
        gc.collect()
        gc.freeze()
        self.health.clear("configure")
        self.health.report("inactive")
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = True
        self.health.report("active")
        self.activate()
        self.get_logger().info("active")
        return super().on_activate(state)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.halt()
        return super().on_deactivate(state)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.close()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def close(self) -> None:
        """Stop the robot, see that the message has left, and release everything."""
        self.halt()
        if self.configured:
            end = time.monotonic() + _DELIVERY_TIME
            for kind, entity in self._owned:
                if kind == "publisher":
                    entity.wait_for_all_acked(Duration(seconds=max(end - time.monotonic(), 0)))
            self.configured = False
            self._release()
            self.health.clear()
            self.health.report("unconfigured")

    def halt(self) -> None:
        """Stop the robot, and command it no more."""
        if self.active:
            self.active = False
            self.stop()
            self.health.report("inactive")

    def _tick(self) -> None:
        if self.configured:
            self.tick()

    def _entities(self) -> list[tuple[str, Any]]:
        return [(kind, entity) for kind in _ENTITIES for entity in getattr(self, f"{kind}s")]

    def _release(self) -> None:
        self.cleanup()
        for kind, entity in self._owned:
            getattr(self, f"destroy_{kind}")(entity)
        self._owned = []

    def _change_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        before = self.settings
        values = before.model_dump()
        try:
            self.settings = validated(type(before), values | {p.name: p.value for p in parameters})
            changed = {name for name, value in self.settings if value != getattr(before, name)}
            if self.configured and (fixed := changed - self.live):
                raise ParameterError(
                    f"{', '.join(sorted(fixed))} can change only while the node is unconfigured; "
                    "deactivate it and clean it up first"
                )
            if self.configured and changed:
                self.retune()
        except CocoError as error:
            self.settings = before
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def run(make_node: Callable[[], CocoNode[Any]]) -> None:
    """Be a node's `main`: spin until SIGINT or SIGTERM. A failed start is one line and exit 1."""
    node: CocoNode[Any] | None = None
    stopping = False

    def request_stop(*_: object) -> None:
        # A running callback is left to finish, so that nothing can follow the zero force.
        nonlocal stopping
        first, stopping = not stopping, True
        if first and node is not None and node.configuring:
            raise SystemExit(0)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, request_stop)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except (rclpy_implementation.RCLError, rclpy_implementation.UnknownROSArgsError) as error:
        hint = "; write every number of a list with a point" if "same type" in str(error) else ""
        sys.exit(f"cannot start: {' '.join(str(error).split())}{hint}")
    try:
        node = make_node()
        if node.settings.autostart and not stopping:
            if node.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                sys.exit(1)
            node.trigger_activate()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not stopping:
            executor.spin_once()
        node.halt()
        # Replies that stopping has queued, such as an action's result, still need the executor.
        for _ in range(20):
            executor.spin_once(0)
    except CocoError as error:
        sys.exit(f"stopped: {error}")
    finally:
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()
        # Python restores the default handlers as it exits, and a second Ctrl-C is common.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
