"""The planner for any model, bound by `params_file`. `--show-args` lists the arguments."""

from coco_ros.nodes.bringup.launching import launch_description


def generate_launch_description():
    return launch_description("model")
