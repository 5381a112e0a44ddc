"""From labels to strategies and a classifier."""
