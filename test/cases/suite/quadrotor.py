"""A quadrotor as a triple integrator, past two boxes of six faces, with a thrust cone.
Mellinger, Kushleyev & Kumar, "MIQP trajectory generation for heterogeneous quadrotor teams",
2012."""

import cvxpy as cp
import numpy as np

T, M, BOXES = 20, 20, 2
dt = 4 / T
start, goal = cp.Parameter(3, name="start"), cp.Parameter(3, name="goal")
centres = cp.Parameter((BOXES, 3), name="centres")
p, v, a = (cp.Variable((T + 1, 3), name=n) for n in "pva")
j = cp.Variable((T, 3), name="j")
cons = [
    p[0] == start,
    v[0] == 0,
    a[0] == 0,
    p[T] == goal,
    v[T] == 0,
    a[T] == 0,
    p[:, 2] >= 0.2,
    p[:, 2] <= 3,
    p[1:] == p[:-1] + dt * v[:-1] + dt**2 / 2 * a[:-1] + dt**3 / 6 * j,
    v[1:] == v[:-1] + dt * a[:-1] + dt**2 / 2 * j,
    a[1:] == a[:-1] + dt * j,
]
cons += [cp.norm(a[t] + np.array([0, 0, 9.81])) <= 12 for t in range(T)]
half = np.array([0.6, 0.7, 0.8])
for i in range(BOXES):
    face = cp.Variable((T, 6), boolean=True, name=f"face{i}")
    for t in range(T):
        cons += [
            p[t + 1] - centres[i] >= half - M * (1 - face[t, :3]),
            centres[i] - p[t + 1] >= half - M * (1 - face[t, 3:]),
            cp.sum(face[t]) == 1,
        ]
problem = cp.Problem(cp.Minimize(dt * cp.sum_squares(j)), cons)


def sample(rng):
    return {
        "start": rng.uniform([-4.5, -1, 1], [-3.5, 1, 2]),
        "goal": rng.uniform([3.5, -1, 1], [4.5, 1, 2]),
        "centres": rng.uniform([[-2, -0.7, 1], [1, -0.7, 1]], [[-1, 0.7, 2], [2, 0.7, 2]]),
    }
