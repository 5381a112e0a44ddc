"""The `fly_to` action, served without a thread or a waiting task."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node

from coco_ros.action import FlyTo


class FlyToServer(ActionServer):
    """Hands each goal to `on_goal`; the node then gives feedback and calls `finish`."""

    def __init__(self, node: Node, on_goal: Callable[[PoseStamped], None]) -> None:
        super().__init__(
            node,
            FlyTo,
            "fly_to",
            execute_callback=lambda _: FlyTo.Result(),
            handle_accepted_callback=self._begin,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
        self._on_goal = on_goal
        #: The goal being flown, if it came through this action.
        self.goal: ServerGoalHandle | None = None

    def notify_execute(self, *_: Any) -> None:
        """Start no task yet: rclpy's executor would poll it at full speed for the whole flight."""

    def finish(self, reason: str, message: str) -> None:
        """End the current goal, if there is one. The reason "arrived" is success."""
        goal, self.goal = self.goal, None
        if goal is None:
            return
        result = FlyTo.Result(success=reason == "arrived", reason=reason, message=message)

        def conclude(_: ServerGoalHandle) -> FlyTo.Result:
            if result.success:
                goal.succeed()
            elif goal.is_cancel_requested:
                goal.canceled()
            else:
                goal.abort()
            return result

        super().notify_execute(goal, conclude)

    def _begin(self, goal: ServerGoalHandle) -> None:
        self.finish("preempted", "a newer goal replaced this one")
        self.goal = goal
        goal.execute()
        self._on_goal(goal.request.pose)
