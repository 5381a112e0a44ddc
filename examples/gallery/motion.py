"""Motion planning to a fixed goal among four boxes.

Bertsimas & Stellato, "Online mixed-integer optimization in milliseconds", INFORMS J. Computing
2022, section 6.3; with 30 steps of 0.2 s rather than 60 of 0.1 s.
"""

import cvxpy as cp
import numpy as np

DT = 0.2  # s
MAX_ACCELERATION = 10  # m/s², on each axis
# m: xmin, ymin, xmax, ymax
BOXES = np.array([[-10, -14, -3.5, -2.5], [-14, -2, -3, 7], [-2.5, -4.5, 3, 1], [-2.8, -12, 4, -6]])
GOAL = np.array([-10.5, -10])  # m
M = 100  # m


def build(T: int = 30) -> cp.Problem:
    """The problem over T steps of DT."""
    p0 = cp.Parameter(2, name="p0")  # where it starts, at rest
    p = cp.Variable((T + 1, 2), bounds=[-20, 20], name="p")  # m
    v = cp.Variable((T + 1, 2), bounds=[-5, 5], name="v")  # m/s
    u = cp.Variable((T, 2), name="u")  # m/s²

    constraints = [
        p[0] == p0,
        v[0] == 0,
        p[1:] == p[:-1] + DT * v[:-1] + DT**2 / 2 * u,
        v[1:] == v[:-1] + DT * u,
    ]
    constraints += [cp.norm(u[t], "inf") <= MAX_ACCELERATION for t in range(T)]
    for i, box in enumerate(BOXES):
        # A 1 waives a face of the box, and one of the four must stay.
        off = cp.Variable((T, 4), boolean=True, name=f"off{i}")
        for t in range(T):
            constraints += [
                p[t + 1] <= box[:2] + M * off[t, :2],
                p[t + 1] >= box[2:] - M * off[t, 2:],
                cp.sum(off[t]) <= 3,
            ]
    cost = sum(cp.sum_squares(p[t] - GOAL) for t in range(T + 1)) + 0.01 * cp.sum_squares(u)
    return cp.Problem(cp.Minimize(cost / T), constraints)


problem = build()


def sample(rng: np.random.Generator) -> dict:
    """A start outside every box."""
    while True:
        start = rng.uniform(-8, 8, 2)
        if not ((start > BOXES[:, :2]) & (start < BOXES[:, 2:])).all(axis=1).any():
            return {"p0": start}
