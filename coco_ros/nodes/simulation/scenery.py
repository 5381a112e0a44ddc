"""A scene's obstacles as messages, in the scene's frame."""

import math

from geometry_msgs.msg import Point, Pose, Quaternion, Vector3

from coco_ros.msg import Obstacle, TrackedObstacle
from coco_ros.nodes.common.markers import xyz
from coco_ros.sim.outlines import Outline, Part
from coco_ros.sim.stage import OBSTACLE_HEIGHT
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.shapes import Shape

_FORESIGHT = 60.0  # Seconds of a path that are sent.


def obstacle_messages(scene: Scene) -> list[Obstacle]:
    """What stands still and is known exactly."""
    parts = [
        Part(False, (box[::2] + box[1::2]) / 2, tuple((box[1::2] - box[::2]).tolist()))
        for box in scene.boxes
    ]
    parts += [p for shape in scene.shapes if not is_tracked(shape) for p in Outline(shape).parts()]
    return [_obstacle(part) for part in parts]


def is_tracked(shape: Shape) -> bool:
    """Whether it takes a TrackedObstacle to describe it."""
    return shape.moves or shape.uncertainty > 0


def tracked_message(shape: Shape, outline: Outline, time: float) -> TrackedObstacle:
    """A shape where it is at `time`, with what is left of its path."""
    part, *others = outline.parts()
    corners = outline.corners - part.centre if others else outline.corners[:0]
    part, shift = part._replace(yaw=0.0) if others else part, outline.shift(time)
    knots = outline.knots[outline.knots[:, 0] > time]
    knots = knots[: knots[:, 0].searchsorted(time + _FORESIGHT) + 1]
    return TrackedObstacle(
        obstacle=_obstacle(part._replace(centre=part.centre + shift)),
        outline=[xyz(Point, corner) for corner in corners],
        path_times=(knots[:, 0] - time).tolist(),
        path=[xyz(Point, part.centre + moved) for moved in knots[:, 1:]],
        velocity=xyz(Vector3, shape.velocity),
        uncertainty=shape.uncertainty,
        growth=-1.0 if shape.growth is None else float(shape.growth),
    )


def _obstacle(part: Part) -> Obstacle:
    turn = Quaternion(z=math.sin(part.yaw / 2), w=math.cos(part.yaw / 2))
    return Obstacle(
        shape=Obstacle.CYLINDER if part.is_round else Obstacle.BOX,
        pose=Pose(position=xyz(Point, part.centre), orientation=turn),
        size=xyz(Vector3, (*part.size, OBSTACLE_HEIGHT)),
    )
