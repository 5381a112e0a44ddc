"""Solve and certify one convex problem."""
