"""The compiled hot path. Nothing here allocates: all memory belongs to a `Machine`."""
