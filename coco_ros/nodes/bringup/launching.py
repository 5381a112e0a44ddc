"""A bring-up as `launch` actions."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from coco_ros.nodes.bringup.description import SIMULATORS, NodeSpec, describe
from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.sim.gazebo.modern import prepare

_FLAG = ("true", "false", "True", "False")


def launch_description(system: str) -> LaunchDescription:
    """The launch file of "freeflyer", "cartpole" or "grasp"."""
    arguments: list[tuple[str, str, str, tuple[str, ...] | None]] = [
        ("model", "", "A shipped model's name or a model file; replaces params_file's", None),
        ("namespace", "", "The namespace of every node", None),
        ("params_file", "", f"The planner's parameters; empty for config/{system}.yaml", None),
        ("rviz", "false", "Open RViz", _FLAG),
        ("use_sim_time", "false", "Follow /clock; always true with a simulator", _FLAG),
    ]
    if system != "grasp":
        arguments += [
            ("sim", "mujoco", "The simulator; none for a real robot", SIMULATORS),
            ("scene", "", "A file of runs; empty for the demo's", None),
            ("run", "1", "Which of the file's runs", None),
            ("gui", "false", "Open Gazebo's window", _FLAG),
        ]
    if system == "freeflyer":
        arguments += [
            ("start", "", "x,y in metres; replaces the scene's start", None),
            ("goal", "", "x,y in metres; replaces the scene's goal", None),
        ]

    def actions(context: LaunchContext) -> list[Any]:
        return _actions(
            system, {name: context.launch_configurations[name] for name, *_ in arguments}
        )

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, default, text, choices in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=actions)])


def _actions(system: str, given: dict[str, str]) -> list[Any]:
    config = get_package_share_path("coco_ros") / "config"
    params_file = Path(given["params_file"] or config / f"{system}.yaml").expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and fly with the defaults.
        raise FileError(f"params_file {params_file} is not a file; check the path")
    flags = {name for name, value in given.items() if value.lower() == "true"}
    namespace, sim = given["namespace"] or None, given.get("sim", "none")
    placing = _placing(given)
    bring_up = describe(system, sim, given["model"], gui="gui" in flags, **placing)
    if "use_sim_time" in flags:
        bring_up.planner.parameters["use_sim_time"] = True

    actions = [_node(bring_up.planner, namespace, params_file)]
    if bring_up.robot is not None:
        actions.append(_node(bring_up.robot, namespace))
    if sim == "gazebo":
        actions += _modern_gazebo(system, namespace, "gui" in flags, placing)
    if "rviz" in flags:
        layout = config / ("freeflyer.rviz" if system == "freeflyer" else "markers.rviz")
        sim_time = bring_up.planner.parameters.get("use_sim_time", False)
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace,
                arguments=["-d", str(layout)],
                parameters=[{"use_sim_time": sim_time}],
            )
        )
    return actions


def _placing(given: dict[str, str]) -> dict[str, Any]:
    try:
        points = {
            name: [
                float(part) for part in given.get(name, "").strip("[]").replace(",", " ").split()
            ]
            for name in ("start", "goal")
        }
        return {"scene": given.get("scene", ""), "run": int(given.get("run", 1)), **points}
    except ValueError:
        raise ParameterError("give run as a whole number, and start and goal as x,y") from None


def _node(spec: NodeSpec, namespace: str | None, *files: Path) -> Node:
    # launch_ros would read a bare string as YAML, which garbles some paths.
    values = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in spec.parameters.items()
    }
    return Node(
        package="coco_ros",
        executable=spec.executable,
        name=spec.executable,
        namespace=namespace,
        parameters=[*files, *filter(None, [values])],
        output="screen",
        on_exit=Shutdown(reason=f"{spec.executable} ended"),
    )


def _modern_gazebo(
    system: str, namespace: str | None, gui: bool, placing: dict[str, Any]
) -> list[Any]:
    gz_sim = get_package_share_path("ros_gz_sim") / "launch" / "gz_sim.launch.py"
    folder = tempfile.mkdtemp(prefix="coco-gazebo-")
    files = prepare(system, folder, gui=gui, **placing)
    return [
        RegisterEventHandler(
            OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
        ),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(gz_sim)),
            launch_arguments={"gz_args": files.gz_args, "on_exit_shutdown": "true"}.items(),
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            namespace=namespace,
            parameters=[{"config_file": ParameterValue(str(files.bridge_config), value_type=str)}],
        ),
    ]
