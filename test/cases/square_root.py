"""square_root-v1/ is its data set in format 1. That was compiled rightly, but to other rows."""

import cvxpy as cp

wanted = cp.Parameter(2, name="wanted")
x = cp.Variable(2, name="x", bounds=[0, 4])
a, b = (cp.Variable(boolean=True, name=name) for name in "ab")
constraints = [cp.sqrt(x[0]) >= 0.5 + 0.5 * a, x[1] <= 4 - 3 * b, cp.logic.Or(a, b) >= 1]
problem = cp.Problem(cp.Minimize(cp.sum_squares(x - wanted)), constraints)


def sample(rng):
    return {"wanted": rng.uniform(0, 2, 2)}
