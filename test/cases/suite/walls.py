"""Cart-pole between soft walls. Marcucci & Tedrake, "Warm start of mixed-integer programs for
model predictive control of hybrid systems", IEEE TAC 2021. LQR terminal cost; no terminal set."""

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are

T = 20
h, gap, k, nu, g = 0.05, 0.5, 100.0, 10.0, 10.0
A = np.eye(4) + h * np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, g, 0, 0], [0, 2 * g, 0, 0]])
B = h * np.array([[0, 0, 0], [0, 0, 0], [1, 0, 0], [1, -1, 1]])
P = solve_discrete_are(A, B[:, :1], np.eye(4), np.eye(1))
xmax = np.array([gap, np.pi / 10, 1, 1])

x0 = cp.Parameter(4, name="x0")
x = cp.Variable((T + 1, 4), name="x")
u = cp.Variable((T, 3), name="u")
touch = cp.Variable((T, 2), boolean=True, name="touch")
push = cp.Variable((T, 2), boolean=True, name="push")
reach = xmax[0] + xmax[1]
dlo, dhi, vhi = -gap - reach, reach - gap, 2.0
flo, fhi = k * dlo - nu * vhi, k * dhi + nu * vhi
cons, cost = [x[0] == x0], cp.quad_form(x[T], P)
for t in range(T):
    cons += [x[t + 1] == A @ x[t] + B @ u[t], cp.abs(x[t + 1]) <= xmax, cp.abs(u[t, 0]) <= 1]
    cost += cp.sum_squares(x[t]) + cp.square(u[t, 0])
    for w, s in enumerate((-1, 1)):
        depth = s * (x[t, 0] - x[t, 1]) - gap
        spring = k * depth + nu * s * (x[t, 2] - x[t, 3])
        f, a, b = u[t, 1 + w], touch[t, w], push[t, w]
        cons += [
            depth >= dlo * (1 - a),
            depth <= dhi * a,
            spring >= flo * (1 - b),
            spring <= fhi * b,
            f >= 0,
            f <= fhi * a,
            f <= fhi * b,
            f >= spring - nu * vhi * (1 - a),
            f <= spring - flo * (1 - b),
        ]
problem = cp.Problem(cp.Minimize(cost), cons)


def sample(rng):
    return {"x0": rng.uniform([-0.1, -0.04, -1, -0.1], [0.1, 0.04, 1, 0.1])}
