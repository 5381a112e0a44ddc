"""A bring-up as `launch` actions. It imports only ROS and Python's own library: see `planning`."""

import atexit
import json
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_path,
)
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from coco_ros.nodes.bringup import SIMULATORS
from coco_ros.nodes.bringup.remapping import read_remappings
from coco_ros.runtime.errors import CocoError, FileError, UnavailableError

_FLAG = ("true", "false", "True", "False")
_FLAGS = ("rviz", "use_sim_time", "gui")
_SIMULATED = ("freeflyer", "cartpole")
_TEMPLATE = "`coco info MODEL --ros` prints one to start from"


def launch_description(system: str) -> LaunchDescription:
    """The launch file of "freeflyer", "cartpole", "grasp" or "model"."""
    usual = _TEMPLATE if system == "model" else f"empty for config/{system}.yaml"
    arguments: list[tuple[str, str, str, tuple[str, ...] | None]] = [
        ("model", "", "A shipped model's name or a model file; replaces params_file's", None),
        ("namespace", "", "The namespace of every node", None),
        ("params_file", "", f"The planner's parameters; {usual}", None),
        ("remap", "", "Rules for every node, as in odom:=/ekf/odom,map:=/world/map", None),
        ("rviz", "false", "Open RViz", _FLAG),
        ("use_sim_time", "false", "Follow /clock; always true with a simulator", _FLAG),
    ]
    if system in _SIMULATED:
        arguments += [
            ("sim", "mujoco", "The simulator; none for a real robot", SIMULATORS),
            ("scene", "", "A file of runs, or the flyer's traffic; empty for the demo's", None),
            ("run", "1", "Which of the file's runs", None),
            ("gui", "false", "Open Gazebo's window", _FLAG),
        ]
    if system == "freeflyer":
        arguments += [
            ("start", "", "x,y in metres; replaces the scene's start", None),
            ("goal", "", "x,y in metres; replaces the scene's goal", None),
        ]

    def actions(context: LaunchContext) -> list[Any]:
        given = {name: context.launch_configurations[name] for name, *_ in arguments}
        return _actions(system, given, context)

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, default, text, choices in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=actions)])


def _actions(system: str, given: dict[str, str], context: LaunchContext) -> list[Any]:
    """Raises a CocoError, and so starts nothing, if any part could not start."""
    share = get_package_share_path("coco_ros")
    if system == "model" and not given["params_file"]:
        raise FileError(f"give params_file:=FILE; {_TEMPLATE}")
    params_file = Path(given["params_file"] or share / "config" / f"{system}.yaml").expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and fly with the defaults.
        raise FileError(f"params_file {params_file} is not a file; check the path")
    flags = {name for name in _FLAGS if given.get(name, "").lower() == "true"}
    sim = given.get("sim", "none")
    # The first rule that matches wins, so the user's come first.
    remappings = read_remappings(given["remap"])
    if sim != "none":
        flags.add("use_sim_time")
        remappings.append(("/clock", "clock"))
    if "rviz" in flags:
        _require("rviz2", "rviz2", "leave out rviz:=true")
    if sim == "gazebo":
        _require("ros_gz_bridge", "parameter_bridge", "choose sim:=mujoco")
        if not shutil.which("gz"):
            raise UnavailableError(
                "sim:=gazebo needs `gz sim` (Harmonic or later), which is not on PATH; "
                "install ros_gz_sim, or choose sim:=mujoco"
            )
    pushed = context.launch_configurations.get("ros_namespace", "")
    namespace = os.path.join(pushed, given["namespace"])
    request = {"sim": sim, "params_file": str(params_file), "flags": sorted(flags)}
    plan = _plan(share / "plan_launch", system, given | request | {"namespace": namespace})

    # Without a prefix of ours, launch applies the user's --launch-prefix.
    prefix = None if context.launch_configurations.get("launch-prefix") else _tether("TERM")
    common = {"namespace": given["namespace"] or None, "remappings": remappings, "prefix": prefix}
    actions = [_node(plan["planner"], common, Path(plan["params_file"]))]
    if plan["robot"]:
        actions.append(_node(plan["robot"], common))
    if sim == "gazebo":
        environment = _partition(f"{pushed}/{given['namespace']}")
        actions += _modern_gazebo(plan["gazebo"], "gui" in flags, environment, common)
    if "rviz" in flags:
        layout = share / "config" / (f"{system}.rviz" if system in _SIMULATED else "markers.rviz")
        tree = [("/tf", "tf")] if sim != "none" else []
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                exec_name="rviz2",
                arguments=["-d", str(layout)],
                parameters=[{"use_sim_time": "use_sim_time" in flags}],
                **common | {"remappings": remappings + tree},
            )
        )
    return actions


def _require(package: str, executable: str, alternative: str) -> None:
    """launch_ros would find it missing only after it had started the nodes before it."""
    try:
        found = shutil.which(Path(get_package_prefix(package), "lib", package, executable))
    except PackageNotFoundError:
        found = None
    if not found:
        name = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        raise UnavailableError(f"{package} is not installed; install {name}, or {alternative}")


def _plan(program: Path, system: str, given: dict[str, Any]) -> dict[str, Any]:
    folder = tempfile.mkdtemp(prefix="coco-launch-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    request = json.dumps({"system": system, "given": given, "folder": folder})
    done = subprocess.run([program], input=request, capture_output=True, text=True, check=False)
    if done.returncode:
        raise CocoError(done.stderr.strip().rpartition("\n")[2] or f"{program} was stopped")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _tether(signal: str) -> str | None:
    """A prefix that ends a process with the launch, which on SIGTERM leaves its children alone."""
    setpriv = shutil.which("setpriv")
    return shlex.join([setpriv, "--pdeathsig", signal]) if setpriv else None


def _node(spec: tuple[str, dict[str, Any]], common: dict[str, Any], *files: Path) -> Node:
    name, parameters = spec
    # launch_ros would read a bare string as YAML, which garbles some paths.
    values = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for key, value in parameters.items()
    }
    return Node(
        package="coco_ros",
        executable=name,
        name=name,
        exec_name=name,  # Otherwise its output would bear the prefix's name.
        parameters=[*files, *filter(None, [values])],
        output="screen",
        on_exit=Shutdown(reason=f"{name} ended"),
        **common,
    )


def _partition(namespace: str) -> dict[str, str]:
    """Gazebo's topics ignore ROS namespaces, so each gets a partition, unless the user set one."""
    name = "/".join(filter(None, namespace.split("/")))
    if not name or os.environ.get("GZ_PARTITION"):
        return {}
    return {"GZ_PARTITION": f"{socket.gethostname()}:{name}"}


def _modern_gazebo(
    files: list[str], gui: bool, environment: dict[str, str], common: dict[str, Any]
) -> list[Any]:
    # Signals reach only launch's own children. So there is no shell, as ros_gz_sim's launch file
    # has, and the server and the window start apart, since `gz sim` would fork them.
    world, bridge_config = files
    parts = {"gazebo": ["-s", "-r", world]} | ({"gazebo_gui": ["-g"]} if gui else {})
    return [
        *(
            ExecuteProcess(
                cmd=["gz", "sim", *options],
                name=name,
                prefix=_tether("KILL"),
                additional_env=environment,
                output="screen",
                on_exit=Shutdown(reason=f"{name} ended"),
            )
            for name, options in parts.items()
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            exec_name="parameter_bridge",
            parameters=[{"config_file": ParameterValue(bridge_config, value_type=str)}],
            additional_env=environment,
            **common,
        ),
    ]
