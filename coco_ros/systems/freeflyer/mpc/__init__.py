"""The optimiser that follows the route, and its plans."""
