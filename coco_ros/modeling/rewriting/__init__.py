"""From CVXPY's expressions to affine rows in cones."""
