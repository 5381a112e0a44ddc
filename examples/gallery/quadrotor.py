"""A quadrotor as a triple integrator, past two boxes of six faces, with a limit on its thrust.

Mellinger, Kushleyev & Kumar, "MIQP trajectory generation for heterogeneous quadrotor teams",
ICRA 2012.
"""

import cvxpy as cp
import numpy as np

T = 20
DT = 4 / T  # s
GRAVITY = np.array([0, 0, 9.81])  # m/s²
MAX_THRUST = 12  # m/s²
FLOOR, CEILING = 0.2, 3  # m
BOXES = 2
HALF_SIZE = np.array([0.6, 0.7, 0.8])  # m, of each box
M = 20  # m

start = cp.Parameter(3, name="start")  # m, hovering
goal = cp.Parameter(3, name="goal")  # m, hovering
centres = cp.Parameter((BOXES, 3), name="centres")  # m
p = cp.Variable((T + 1, 3), name="p")  # m
v = cp.Variable((T + 1, 3), name="v")  # m/s
a = cp.Variable((T + 1, 3), name="a")  # m/s²
j = cp.Variable((T, 3), name="j")  # m/s³

constraints = [
    p[0] == start,
    v[0] == 0,
    a[0] == 0,
    p[T] == goal,
    v[T] == 0,
    a[T] == 0,
    p[:, 2] >= FLOOR,
    p[:, 2] <= CEILING,
    p[1:] == p[:-1] + DT * v[:-1] + DT**2 / 2 * a[:-1] + DT**3 / 6 * j,
    v[1:] == v[:-1] + DT * a[:-1] + DT**2 / 2 * j,
    a[1:] == a[:-1] + DT * j,
]
constraints += [cp.norm(a[t] + GRAVITY) <= MAX_THRUST for t in range(T)]
for i in range(BOXES):
    # A 1 marks the face that the quadrotor stays beyond.
    face = cp.Variable((T, 6), boolean=True, name=f"face{i}")
    for t in range(T):
        constraints += [
            p[t + 1] - centres[i] >= HALF_SIZE - M * (1 - face[t, :3]),
            centres[i] - p[t + 1] >= HALF_SIZE - M * (1 - face[t, 3:]),
            cp.sum(face[t]) == 1,
        ]
problem = cp.Problem(cp.Minimize(DT * cp.sum_squares(j)), constraints)


def sample(rng: np.random.Generator) -> dict:
    """About 8 m along x, with both boxes near the straight line."""
    return {
        "start": rng.uniform([-4.5, -1, 1], [-3.5, 1, 2]),
        "goal": rng.uniform([3.5, -1, 1], [4.5, 1, 2]),
        "centres": rng.uniform([[-2, -0.7, 1], [1, -0.7, 1]], [[-1, 0.7, 2], [2, 0.7, 2]]),
    }
