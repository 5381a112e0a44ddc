"""A subscription that hears every publisher, whatever quality of service it offers."""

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
    With `raw`, the callback gets it still serialised.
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
    ) -> None:
        self._node, self._type, self._topic = node, message_type, topic
        self._callback, self._depth, self._raw = callback, depth, raw
        self._last_sent: tuple[int, bytes] | None = None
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
        if durability != DurabilityPolicy.TRANSIENT_LOCAL:
            durability = DurabilityPolicy.VOLATILE
        if (reliability, durability) not in self._subscriptions:
            self._subscriptions[reliability, durability] = self._node.create_subscription(
                self._type,
                self._topic,
                self._receive if _HAS_MESSAGE_INFO else self._deliver,
                QoSProfile(depth=self._depth, reliability=reliability, durability=durability),
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
                raw=True,
            )

    def _receive(self, data: bytes, info: dict[str, Any]) -> None:
        # Most twins come back to back, and a large message is costly to unpack.
        sent = (info["source_timestamp"], data)
        if sent != self._last_sent:
            self._last_sent = sent
            self._deliver(data)

    def _deliver(self, data: bytes) -> None:
        self._callback(data if self._raw else deserialize_message(data, self._type))
