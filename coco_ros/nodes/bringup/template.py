"""The parameter file that `coco info MODEL --ros` prints. It needs no ROS."""

import re
from collections.abc import Iterable

import yaml

from coco_ros.runtime.program import Program

_HEAD = """\
# Start it with:  ros2 launch coco_ros model.launch.py params_file:=THIS_FILE
# As it stands, every array has a topic of its own. docs/model-planner.md describes each key.
/**/model_planner:
  ros__parameters:
    model: {model}
    mode: fast  # or learned, or exact
    deadline: 0.1  # s, for one solve
    guess: none  # or last; or shifted, by one step of time
    state_timeout: 0.5  # s, for which a message is used
    frame: map  # of the headers that are published
    record_misses: ""  # a file for the cases that learning missed

    # topic: solve for each message on trigger_topic. rate: add `rate: 20.0`, in Hz.
    # service: solve only when `solve` (std_srvs/srv/Trigger) is called.
{trigger}
"""
_PARAMETERS = """
    # Each parameter, or slice of one such as x[0:2], has one source. Matrices go row by row.
    #   A topic:          topic: odom
    #                     type: nav_msgs/msg/Odometry
    #                     fields: pose.pose.position.x, pose.pose.orientation.yaw
    #   A ROS parameter:  parameter: goal
    #                     default: [1.0, 2.0]
    #   A constant:       value: [1.0, 2.0]
    parameters:"""
_OUTPUTS = """
    # Each message lists `field: output`, with any slice. Delete those that you do not need.
    #   A command:     type: geometry_msgs/msg/Twist
    #                  fields:
    #                    linear.x: u[0, 0]
    #   A trajectory:  type: trajectory_msgs/msg/JointTrajectory
    #                  time_step: 0.1
    #                  fields:
    #                    joint_names: [first, second]
    #                    points[:].positions: x[:, 0:2]
    # no_solution is what it is otherwise: zero, hold, silent, or `field: value` lines.
    outputs:"""
_ARRAY = "std_msgs/msg/Float64MultiArray"


def parameter_file(model: str, program: Program) -> str:
    """A file that runs as it is. `model` is a shipped name or a path."""
    inputs, outputs = _labels(program.parameters), _labels(program.outputs)
    trigger = ["    trigger: service"]
    if inputs:
        trigger = ["    trigger: topic", f"    trigger_topic: in/{next(iter(inputs.values()))}"]
    lines = [_HEAD.format(model=_text(model), trigger="\n".join(trigger)).rstrip()]
    lines += [_PARAMETERS] if inputs else []
    for number, (name, shape) in enumerate(program.parameters.items()):
        lines += [f"      {_text(name)}:  # {_shape(shape)}", f"        topic: in/{inputs[name]}"]
        lines += [f"        type: {_ARRAY if shape else 'std_msgs/msg/Float64'}"]
        lines += ["        fields: data"]
        lines += ["        timeout: 0  # the last message never grows old"] if number else []
    lines.append(_OUTPUTS)
    for name, (_, shape, as_indices) in program.outputs.items():
        note = "a list of indices" if as_indices else _shape(shape)
        lines += [f"      {_text(outputs[name])}:", f"        topic: out/{outputs[name]}"]
        lines += [f"        type: {_ARRAY if shape else 'std_msgs/msg/Float64'}", "        fields:"]
        lines += [f"          data: {_text(name)}  # {note}", "        no_solution: silent"]
    return "\n".join(lines)


def _labels(names: Iterable[str]) -> dict[str, str]:
    """A word for each name that can stand in a topic."""
    labels: dict[str, str] = {}
    for name in names:
        word = "_".join(re.findall("[A-Za-z0-9]+", name))[:100]
        label = word if word[:1].isalpha() else f"array{word}"
        while label in labels.values():
            label += "_2"
        labels[name] = label
    return labels


def _shape(shape: tuple[int, ...]) -> str:
    return f"shape {list(shape)}" if shape else "one number"


def _text(text: str) -> str:
    """Quoted unless every YAML reader takes it as a word."""
    words = ("y", "n", "yes", "no", "on", "off", "true", "false", "null", "nan", "inf", "infinity")
    if re.fullmatch(r"[A-Za-z/][\w/.-]*", text, re.ASCII) and text.lower() not in words:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=1 << 30).strip()
