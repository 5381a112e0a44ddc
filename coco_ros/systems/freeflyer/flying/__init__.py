"""From a plan to a force."""
