"""Start the nodes: from a launch file, or as child processes."""

SIMULATORS = ("mujoco", "gazebo", "gazebo_classic", "none")
