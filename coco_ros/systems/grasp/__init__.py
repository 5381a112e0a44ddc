"""Task-oriented grasp selection."""
