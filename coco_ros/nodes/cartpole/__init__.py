"""The `cartpole_controller` node."""
