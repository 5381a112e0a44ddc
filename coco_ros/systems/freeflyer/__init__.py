"""A planar free-flyer among obstacles."""
