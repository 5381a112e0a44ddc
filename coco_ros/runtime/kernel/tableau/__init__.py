"""A dual simplex method that also takes squares, for costs that are flat in some directions."""
