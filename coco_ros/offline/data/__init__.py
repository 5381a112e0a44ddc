"""Data sets: sample cases, solve them exactly and keep their labels."""
