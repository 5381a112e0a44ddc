"""The convex problem of a node, and the nearest-point method that solves it."""
