"""Mixed-integer convex planning, fast enough for a robot's control loop."""

from pkgutil import extend_path

from coco_ros.runtime.errors import CocoError

# A checkout would otherwise hide the generated `coco_ros.msg`, `.srv` and `.action`.
__path__ = extend_path(__path__, __name__)

__all__ = ["CocoError"]
