"""The nodes that stand in for a robot."""
