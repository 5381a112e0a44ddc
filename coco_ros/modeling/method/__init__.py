"""`problem.solve(method="coco")` on a `cvxpy.Problem`."""
