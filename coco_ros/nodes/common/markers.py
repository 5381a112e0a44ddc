"""Markers for RViz."""

from collections.abc import Iterable, Sequence
from typing import Any

from geometry_msgs.msg import Point, Pose, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

BLUE, GREY, ORANGE = (0.12, 0.44, 0.7), (0.35, 0.38, 0.42), (0.85, 0.28, 0.06)


def xyz(kind: Any, values: Iterable[Any]) -> Any:
    """A Point or Vector3 from two or three numbers, as the floats that ROS must be given."""
    return kind(**dict(zip("xyz", map(float, values), strict=False)))


def marker(
    header: Header,
    ns: str,
    kind: int,
    colour: Sequence[float],
    scale: Sequence[float],
    points: Iterable[Iterable[Any]] = (),
    position: Iterable[Any] = (),
    index: int = 0,
) -> Marker:
    """A marker of type `kind`. `colour` is RGB or RGBA; points have two or three coordinates."""
    return Marker(
        header=header,
        ns=ns,
        id=int(index),
        type=kind,
        pose=Pose(position=xyz(Point, position)),
        scale=xyz(Vector3, scale),
        color=ColorRGBA(**dict(zip("rgba", map(float, [*colour, 1]), strict=False))),
        points=[xyz(Point, point) for point in points],
    )
