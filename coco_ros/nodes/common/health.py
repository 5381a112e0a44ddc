"""A node's `status` and `/diagnostics`."""

from __future__ import annotations

import math
import time
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Header

from coco_ros.msg import PlanStatus

if TYPE_CHECKING:
    from coco_ros.runtime.result import Result

OK, WARN, ERROR = PlanStatus.OK, PlanStatus.WARN, PlanStatus.ERROR
#: Seconds for which a passing fault stays in the diagnostics.
NOTICE = 3.0


class _Finding(NamedTuple):
    level: int
    message: str
    expires: float = math.inf


class Health:
    """What the node is doing, and the faults that stand. The worst of them sets the level."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node = node
        self._status = node.create_publisher(PlanStatus, topic, 10)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.state = "unconfigured"
        self._doing = _Finding(OK, "")
        self._faults: dict[str, _Finding] = {}
        self._sources: Counter[str] = Counter()
        self._slowest = 0.0

    def report(
        self, state: str, message: str = "", level: int = OK, result: Result | None = None
    ) -> PlanStatus:
        """Say what the node is doing. Publishes on a change, and for each solve's `result`."""
        changed = (state, level) != (self.state, self._doing.level)
        self.state, self._doing = state, _Finding(level, message)
        status = self._describe()
        if result is not None:
            status.solve_status, status.source = result.status.value, result.source or "none"
            status.cost, status.bound = result.cost, result.bound
            status.convex_solves, status.solve_seconds = result.convex_solves, float(result.seconds)
            self._sources[status.source] += 1
            self._slowest = max(self._slowest, status.solve_seconds)
        if changed and level != OK:
            self._node.get_logger().warning(message or state, throttle_duration_sec=1.0)
        if changed or result is not None:
            self._status.publish(status)
        return status

    def fault(self, key: str, message: str, level: int = ERROR, lasts: float = math.inf) -> None:
        """Record a fault until `clear(key)`, or for `lasts` seconds. A new one is logged."""
        before = self._faults.get(key)
        self._faults[key] = _Finding(level, message, time.monotonic() + lasts)
        if before is None or before.level != level:
            # rclpy ties a severity to each line that logs.
            if level == ERROR:
                self._node.get_logger().error(message)
            else:
                self._node.get_logger().warning(message)
            self._status.publish(self._describe())

    def set(self, key: str, message: str, level: int) -> None:
        """Record a fault for as long as it has a message."""
        if message:
            self.fault(key, message, level)
        else:
            self.clear(key)

    def clear(self, *keys: str) -> None:
        """Forget these faults, or all of them when none is named."""
        for key in keys or list(self._faults):
            self._faults.pop(key, None)

    def publish(self) -> None:
        """Send the status and the diagnostics; called once a second."""
        now = time.monotonic()
        self._faults = {key: fault for key, fault in self._faults.items() if fault.expires > now}
        status = self._describe()
        values = {
            "state": self.state,
            **{f"solves from {source}": count for source, count in self._sources.items()},
            "slowest solve in the last second (ms)": f"{1e3 * self._slowest:.3f}",
        }
        self._slowest = 0.0
        entry = DiagnosticStatus(
            level=bytes([status.level]),
            name=self._node.get_fully_qualified_name(),
            message=status.message or self.state,
            hardware_id="none",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        self._status.publish(status)
        self._diagnostics.publish(DiagnosticArray(header=status.header, status=[entry]))

    def _describe(self) -> PlanStatus:
        findings = sorted([*self._faults.values(), self._doing], key=lambda found: -found.level)
        return PlanStatus(
            header=Header(
                stamp=self._node.get_clock().now().to_msg(), frame_id=self._node.settings.frame
            ),
            level=findings[0].level,
            state=self.state,
            message="; ".join(dict.fromkeys(found.message for found in findings if found.message)),
        )
