"""The `freeflyer_planner` node."""
