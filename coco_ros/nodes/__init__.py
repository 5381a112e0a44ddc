"""ROS 2 nodes and message conversion."""

# The module that holds each executable's `main`. CMakeLists.txt reads these lines too.
EXECUTABLES = {
    "cartpole_controller": "coco_ros.nodes.cartpole.node",
    "freeflyer_planner": "coco_ros.nodes.freeflyer.node",
    "gazebo_adapter": "coco_ros.nodes.simulation.gazebo_adapter",
    "grasp_planner": "coco_ros.nodes.grasp.node",
    "model_planner": "coco_ros.nodes.model.node",
    "simulator": "coco_ros.nodes.simulation.simulator",
}
