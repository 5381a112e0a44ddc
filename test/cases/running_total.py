"""running_total-v1/ is the data set that the compiler of format 1 made of this, wrongly."""

import cvxpy as cp

wanted = cp.Parameter(3, name="wanted")
x, extra = cp.Variable(3, name="x"), cp.Variable(boolean=True, name="extra")
cost = cp.sum_squares(x - wanted) + 0.3 * extra
problem = cp.Problem(cp.Minimize(cost), [cp.cumsum(x) <= 2 + extra])


def sample(rng):
    return {"wanted": rng.uniform(0, 2, 3)}
