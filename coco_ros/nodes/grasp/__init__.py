"""The `grasp_planner` node."""
