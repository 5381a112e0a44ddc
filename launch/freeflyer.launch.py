"""The free-flyer planner, with or without a simulator. `--show-args` lists the arguments."""

from coco_ros.nodes.bringup.launching import launch_description


def generate_launch_description():
    return launch_description("freeflyer")
