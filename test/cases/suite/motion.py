"""Motion planning among fixed boxes. Bertsimas & Stellato, "Online mixed-integer optimization in
milliseconds", 2022, section 6.3; 4 obstacles, and 30 steps of 0.2 s rather than 60 of 0.1 s."""

import cvxpy as cp
import numpy as np

T, dt, M = 30, 0.2, 100
boxes = np.array([[-10, -14, -3.5, -2.5], [-14, -2, -3, 7], [-2.5, -4.5, 3, 1], [-2.8, -12, 4, -6]])
goal = np.array([-10.5, -10])
p0 = cp.Parameter(2, name="p0")
p = cp.Variable((T + 1, 2), bounds=[-20, 20], name="p")
v = cp.Variable((T + 1, 2), bounds=[-5, 5], name="v")
u = cp.Variable((T, 2), name="u")
cons = [
    p[0] == p0,
    v[0] == 0,
    p[1:] == p[:-1] + dt * v[:-1] + dt**2 / 2 * u,
    v[1:] == v[:-1] + dt * u,
]
cons += [cp.norm(u[t], "inf") <= 10 for t in range(T)]
for i, box in enumerate(boxes):
    off = cp.Variable((T, 4), boolean=True, name=f"off{i}")
    for t in range(T):
        cons += [
            p[t + 1] <= box[:2] + M * off[t, :2],
            p[t + 1] >= box[2:] - M * off[t, 2:],
            cp.sum(off[t]) <= 3,
        ]
cost = sum(cp.sum_squares(p[t] - goal) for t in range(T + 1)) + 0.01 * cp.sum_squares(u)
problem = cp.Problem(cp.Minimize(cost / T), cons)


def sample(rng):
    while True:
        start = rng.uniform(-8, 8, 2)
        if not ((start > boxes[:, :2]) & (start < boxes[:, 2:])).all(axis=1).any():
            return {"p0": start}
