"""Minimum-fuel path past boxes. Schouwenaars, De Moor, Feron & How, "Mixed integer programming
for multi-vehicle path planning", ECC 2001."""

import cvxpy as cp
import numpy as np

T, M = 30, 30
dt = 10 / T
boxes = np.array([[-3, -2, -1, 1], [0.5, -0.5, 2.5, 3]])
start, goal = cp.Parameter(4, name="start"), cp.Parameter(2, name="goal")
p, v, u = (
    cp.Variable((T + 1, 2), name="p"),
    cp.Variable((T + 1, 2), name="v"),
    cp.Variable((T, 2), name="u"),
)
cons = [
    p[0] == start[:2],
    v[0] == start[2:],
    p[T] == goal,
    v[T] == 0,
    cp.abs(v) <= 2.5,
    cp.abs(u) <= 1.5,
    p[1:] == p[:-1] + dt * v[:-1] + dt**2 / 2 * u,
    v[1:] == v[:-1] + dt * u,
]
for i, box in enumerate(boxes):
    off = cp.Variable((T - 1, 4), boolean=True, name=f"off{i}")
    for t in range(1, T):
        cons += [
            p[t] <= box[:2] + M * off[t - 1, :2],
            p[t] >= box[2:] - M * off[t - 1, 2:],
            cp.sum(off[t - 1]) <= 3,
        ]
problem = cp.Problem(cp.Minimize(dt * cp.sum(cp.abs(u))), cons)


def sample(rng):
    return {
        "start": rng.uniform([-6, -3, -0.3, -0.3], [-4, 3, 0.3, 0.3]),
        "goal": rng.uniform([4, -3], [6, 3]),
    }
