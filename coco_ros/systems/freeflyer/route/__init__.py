"""The way to the goal, and targets along it."""
