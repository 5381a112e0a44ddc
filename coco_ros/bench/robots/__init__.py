"""Time the controllers and the node."""
