"""Shapes, and the files that describe them."""
