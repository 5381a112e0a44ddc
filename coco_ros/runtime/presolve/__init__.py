"""Prepare a program for solving, as it loads: bounds, units and big-M values."""
