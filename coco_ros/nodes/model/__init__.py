"""The `model_planner` node, which binds any model to topics by its parameters alone."""
