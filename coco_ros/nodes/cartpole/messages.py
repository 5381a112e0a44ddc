"""Between a robot's joints and the cart-pole's state, plan and markers."""

import math
from typing import NamedTuple

import numpy as np
from builtin_interfaces.msg import Duration
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.nodes.cartpole.rates import RateCheck
from coco_ros.nodes.common.markers import BLUE, GREY, ORANGE, marker
from coco_ros.nodes.common.stamps import seconds, set_time
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.controller import Command, checked_state
from coco_ros.systems.cartpole.physics import Array
from coco_ros.systems.cartpole.plant import CartpolePlant

_LONGEST_DIFFERENCE = 0.1  # Seconds; over a longer gap, two positions say little about velocity.


class Joints(NamedTuple):
    """The cart's joint, then the pole's: state = sign * (reading - offset)."""

    names: tuple[str, str]
    signs: tuple[float, float]
    offsets: tuple[float, float]


class JointReader:
    """Finds the two joints by name. Velocities that are missing or wrong are estimated."""

    def __init__(self, joints: Joints) -> None:
        #: Why the last state's velocities were estimated, or "".
        self.notice = ""
        self._joints, self._checks = joints, (RateCheck(), RateCheck())
        self._last = (-math.inf, [0.0, 0.0])

    def read(self, message: JointState, now: float) -> Array:
        """The state; `now` (s) stands in for a missing stamp. Raises ParameterError."""
        names, signs, offsets = self._joints
        for name, parameter in zip(names, ("cart_joint", "pole_joint"), strict=True):
            if name not in message.name:
                found = ", ".join(message.name[:10]) or "none"
                raise ParameterError(f"no joint {name!r} among {found}; set {parameter}")
        places = [message.name.index(name) for name in names]
        readings, rates = (
            [values[place] if len(values) == len(message.name) else math.nan for place in places]
            for values in (message.position, message.velocity)
        )
        if not all(map(math.isfinite, readings)):
            raise ParameterError(f"{' and '.join(names)} each need a finite position")
        time = seconds(message.header.stamp) or now
        (then, before), self._last = self._last, (time, readings)
        is_recent, self.notice = 0 < time - then <= _LONGEST_DIFFERENCE, ""
        moved = readings[0] - before[0], math.remainder(readings[1] - before[1], math.tau)
        # ros2_control sends NaN for a joint without a velocity interface.
        if any(map(math.isnan, rates)):
            self.notice = (
                "the joint states hold no velocities; they are estimated from the positions"
            )
        else:
            for name, check, distance, rate in zip(names, self._checks, moved, rates, strict=True):
                if is_recent:
                    check.observe(time - then, distance, rate)
                else:
                    check.restart()
                if check.disagrees:
                    self.notice = (
                        f"the velocity of {name} disagrees with its position, so velocities are "
                        "estimated from the positions; check its sign and its unit"
                    )
        if self.notice and is_recent:
            rates = [distance / (time - then) for distance in moved]
        elif any(map(math.isnan, rates)):
            raise ParameterError(
                "it has no velocity, and no recent position to estimate one from;"
                " publish velocities, or positions at 50 Hz or more"
            )
        return checked_state(np.tile(signs, 2) * [*np.subtract(readings, offsets), *rates])


def trajectory(
    header: Header, joints: Joints, plan: Array, delay: float, step: float
) -> JointTrajectory:
    """The plan as the robot's joints would read it, starting `delay` seconds after the stamp."""
    readings = plan * np.tile(joints.signs, 2)
    readings[:, :2] += joints.offsets
    points = []
    for index, row in enumerate(readings.tolist()):
        after = set_time(Duration(), round(1e9 * (delay + index * step)))
        points.append(
            JointTrajectoryPoint(positions=row[:2], velocities=row[2:], time_from_start=after)
        )
    return JointTrajectory(header=header, joint_names=list(joints.names), points=points)


def scene_markers(
    plant: CartpolePlant, header: Header, state: Array, command: Command
) -> MarkerArray:
    """The rail along x with z up, the walls, the robot and the tip's planned path."""
    cart, unit = (state[0], 0, 0), plant.pole_length
    rail = [(-plant.rail_limit, 0, 0), (plant.rail_limit, 0, 0)]
    body, wall = ([unit * side for side in box] for box in ((0.2, 0.1, 0.08), (0.1, 0.3, 0.4)))
    markers = [
        marker(header, "rail", Marker.LINE_STRIP, GREY, [0.01 * unit], rail),
        marker(header, "cart", Marker.CUBE, GREY, body, position=cart),
        marker(header, "pole", Marker.LINE_STRIP, BLUE, [0.02 * unit], [cart, _tip(plant, state)]),
    ]
    for index, reaction in enumerate(physics.wall_forces(plant, state)):
        centre = ((2 * index - 1) * (plant.wall_distance + wall[0] / 2), 0, 0.9 * unit)
        colour = (*(ORANGE if reaction else GREY), 0.6)
        markers.append(marker(header, "walls", Marker.CUBE, colour, wall, (), centre, index))
    path = [] if command.plan is None else [_tip(plant, row) for row in command.plan]
    markers.append(marker(header, "plan", Marker.SPHERE_LIST, ORANGE, [0.02 * unit] * 3, path))
    if command.plan is None:
        markers[-1].action = Marker.DELETE
    return MarkerArray(markers=markers)


def _tip(plant: CartpolePlant, state: Array) -> tuple[float, float, float]:
    return physics.tip(plant, state)[0], 0, plant.pole_length * math.cos(state[1])
