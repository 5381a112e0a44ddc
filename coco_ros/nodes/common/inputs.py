"""A subscription that hears every publisher, whatever quality of service it offers."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

try:
    from rclpy.event_handler import SubscriptionEventCallbacks

    _HAS_MESSAGE_INFO = True
except ImportError:  # Humble, which also tells a callback nothing about the sender.
    from rclpy.qos_event import SubscriptionEventCallbacks

    _HAS_MESSAGE_INFO = False


class Input:
    """No single profile both gets latched messages and matches volatile or best-effort senders.

    So this holds one subscription for each profile on offer. A message may arrive twice.
    With `raw`, the callback gets it still serialised. With `latched_after`, a wall time in
    nanoseconds, what a publisher has kept from before then is left out.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        depth: int = 1,
        durability: DurabilityPolicy = DurabilityPolicy.VOLATILE,
        raw: bool = False,
        latched_after: int = 0,
    ) -> None:
        self._node, self._type, self._topic = node, message_type, topic
        self._callback, self._depth, self._raw = callback, depth, raw
        self._latched_after = latched_after
        #: When the message that was last delivered was sent, in wall nanoseconds.
        self.sent = 0
        self._last_data = b""
        self._subscriptions: dict[tuple[int, int], Any] = {}
        self._resolved = node.resolve_topic_name(topic)
        self._subscribe(ReliabilityPolicy.RELIABLE, durability)
        self.match_publishers()

    def match_publishers(self) -> None:
        """Subscribe to any profile that has appeared; call it often."""
        for publisher in self._node.get_publishers_info_by_topic(self._resolved):
            self._subscribe(publisher.qos_profile.reliability, publisher.qos_profile.durability)

    def destroy(self) -> None:
        """Unsubscribe."""
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def _subscribe(self, reliability: ReliabilityPolicy, durability: DurabilityPolicy) -> None:
        if reliability != ReliabilityPolicy.RELIABLE:
            reliability = ReliabilityPolicy.BEST_EFFORT
        latched = durability == DurabilityPolicy.TRANSIENT_LOCAL
        if not latched or (self._latched_after and not _HAS_MESSAGE_INFO):
            latched, durability = False, DurabilityPolicy.VOLATILE
        if (reliability, durability) not in self._subscriptions:
            receive = self._receive_latched if latched else self._receive
            self._subscriptions[reliability, durability] = self._node.create_subscription(
                self._type,
                self._topic,
                receive if _HAS_MESSAGE_INFO else self._receive_bare,
                QoSProfile(depth=self._depth, reliability=reliability, durability=durability),
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
                raw=True,
            )

    def _receive_latched(self, data: bytes, info: dict[str, Any]) -> None:
        if info["source_timestamp"] > self._latched_after or not self._latched_after:
            self._receive(data, info)

    def _receive_bare(self, data: bytes) -> None:
        self._receive(data, {"source_timestamp": time.time_ns()})

    def _receive(self, data: bytes, info: dict[str, Any]) -> None:
        # Most twins come back to back, and a large message is costly to unpack.
        if (info["source_timestamp"], data) != (self.sent, self._last_data):
            self.sent, self._last_data = info["source_timestamp"], data
            self._callback(data if self._raw else deserialize_message(data, self._type))
