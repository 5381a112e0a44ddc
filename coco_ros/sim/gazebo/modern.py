"""The world and the ros_gz_bridge configuration that run a robot in modern Gazebo (`gz sim`)."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import yaml

from coco_ros.runtime.storage.files import atomic_path
from coco_ros.sim.gazebo.world import World, add_plugin
from coco_ros.sim.plant import TICK

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    from coco_ros.sim.plant import Robot
    from coco_ros.sim.stage import Stage

#: The bridge's ROS topics are relative, so that they follow its namespace.
JOINT_STATES_TOPIC = "gazebo/joint_states"
_DART_PLATE_MARGIN = 0.04 / 0.0301  # The plate must outweigh d·h + k·h²; 40 g on the shipped wall.


class Files(NamedTuple):
    """What the two stock programs need."""

    #: For `gz sim`.
    world: Path
    #: For the `config_file` of ros_gz_bridge's `parameter_bridge`.
    bridge_config: Path


def force_topic(joint: str) -> str:
    """The ROS topic that carries one joint's force to the bridge."""
    return f"gazebo/{joint}/cmd_force"


def velocity_topic(mover: int) -> str:
    """The same for the velocity of a moving shape."""
    return f"gazebo/mover_{mover}/cmd_vel"


def prepare(stage: Stage, folder: str | Path) -> Files:
    """Write `world.sdf` and `bridge.yaml` into `folder`. Raises a CocoError."""
    world, robot = World(stage.robot, stage.scene), stage.robot
    for wall in world.world.iterfind("model/joint[@name='spring']/.."):
        _suit_wall_to_dart(wall)
    for model, _ in world.movers:
        _set_free(model)
    if world.movers:  # DART may ignore a link's own setting, and the flyer has no use for gravity.
        next(world.world.iterfind("gravity")).text = "0 0 0"
    # Naming any world plugin turns off the defaults, which are these three.
    for system_class in ("Physics", "UserCommands", "SceneBroadcaster"):
        _add_system(world.world, system_class)
    for joint in robot.joints:
        _add_system(world.model, "ApplyJointForce", ("joint_name", joint))
    # Early releases of Harmonic ignore the rate, and publish at every step.
    settings = [("topic", _state_topic(robot)), ("update_rate", "200")]
    settings += [("joint_name", joint) for joint in robot.joints]
    _add_system(world.model, "JointStatePublisher", *settings)

    sdf, bridge = (Path(folder, name).absolute() for name in ("world.sdf", "bridge.yaml"))
    world.write(sdf)
    with atomic_path(bridge) as draft:
        draft.write_text(yaml.safe_dump(_bridges(robot, len(world.movers)), sort_keys=False))
    return Files(sdf, bridge)


def _set_free(model: Element) -> None:
    """Only a model that is not static takes a velocity. It must pass through walls."""
    (link,) = model.iterfind("link")
    model.remove(next(model.iterfind("static")))
    for collision in link.findall("collision"):
        link.remove(collision)
    _add_system(model, "VelocityControl")


def _suit_wall_to_dart(wall: Element) -> None:
    """Scale the plate's spring k and damper d so that, in DART, they act as the model states.

    DART gives a contact's impulse to the plate's mass m, but the spring's and damper's forces to
    m + d·h + k·h² for a step h. Both therefore seem weaker by the ratio of those two masses.
    """
    mass, spring, damper = (next(wall.iter(tag)) for tag in ("mass", "spring_stiffness", "damping"))
    k, d = float(spring.text or 0), float(damper.text or 0)
    added = d * TICK + k * TICK**2
    plate = max(float(f"{_DART_PLATE_MARGIN * added:.6g}"), float(mass.text or 0))
    scale = plate / (plate - added)
    mass.text, spring.text, damper.text = map(str, (plate, scale * k, scale * d))


def _add_system(parent: Element, name: str, *settings: tuple[str, str]) -> None:
    words = re.sub("(?=[A-Z])", "-", name).lower()
    add_plugin(parent, f"gz-sim{words}-system", f"gz::sim::systems::{name}", *settings)


def _state_topic(robot: Robot) -> str:
    return f"/model/{robot.name}/joint_state"


def _bridges(robot: Robot, movers: int) -> list[dict[str, str]]:
    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    joint_states = ("sensor_msgs/msg/JointState", "gz.msgs.Model", "GZ_TO_ROS")
    force = ("std_msgs/msg/Float64", "gz.msgs.Double", "ROS_TO_GZ")
    twist = ("geometry_msgs/msg/Twist", "gz.msgs.Twist", "ROS_TO_GZ")
    rows = [
        ("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        (JOINT_STATES_TOPIC, _state_topic(robot), *joint_states),
        *(
            (force_topic(joint), f"/model/{robot.name}/joint/{joint}/cmd_force", *force)
            for joint in robot.joints
        ),
        *((velocity_topic(i), f"/model/mover_{i}/cmd_vel", *twist) for i in range(movers)),
    ]
    return [dict(zip(keys, row, strict=True)) for row in rows]
