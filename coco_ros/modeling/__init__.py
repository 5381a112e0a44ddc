"""State a problem in CVXPY and compile it to plain arrays."""
