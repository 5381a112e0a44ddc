"""Clarabel, for convex problems that trouble the kernel or are too large for it."""
