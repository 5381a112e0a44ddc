"""The launch files' `remap` argument."""

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from coco_ros.runtime.errors import ParameterError

_ACTIONS = ("fly_to", "fly_through")
_ACTION_PARTS = ("send_goal", "cancel_goal", "get_result", "feedback", "status")


def read_remappings(text: str) -> list[tuple[str, str]]:
    """The pairs in "from:=to,from:=to"; spaces part them too. Raises ParameterError."""
    pairs = []
    for rule in text.replace(",", " ").split():
        old, _, new = rule.partition(":=")
        try:
            validate_topic_name(old)
            validate_topic_name(new)
        except InvalidTopicNameException:
            raise ParameterError(
                f"cannot remap {rule!r}; give two topic names, as in remap:=odom:=/ekf/odom, "
                "and put commas between rules"
            ) from None
        pairs.append((old, new))
        if old.rpartition("/")[2] in _ACTIONS:
            # Jazzy remaps an action's topics and services, but not its name.
            pairs += [(f"{old}/_action/{part}", f"{new}/_action/{part}") for part in _ACTION_PARTS]
    return pairs
