"""The path past two boxes that takes the least fuel: a linear cost.

Schouwenaars, De Moor, Feron & How, "Mixed integer programming for multi-vehicle path planning",
ECC 2001.
"""

import cvxpy as cp
import numpy as np

DURATION = 10  # s
MAX_SPEED, MAX_ACCELERATION = 2.5, 1.5  # m/s and m/s², on each axis
BOXES = np.array([[-3, -2, -1, 1], [0.5, -0.5, 2.5, 3]])  # m: xmin, ymin, xmax, ymax
M = 30  # m


def build(T: int = 30) -> cp.Problem:
    """The flight in T steps. More steps are shorter ones."""
    dt = DURATION / T
    start = cp.Parameter(4, name="start")  # position and velocity
    goal = cp.Parameter(2, name="goal")  # where to come to rest
    p = cp.Variable((T + 1, 2), name="p")  # m
    v = cp.Variable((T + 1, 2), name="v")  # m/s
    u = cp.Variable((T, 2), name="u")  # m/s²

    constraints = [
        p[0] == start[:2],
        v[0] == start[2:],
        p[T] == goal,
        v[T] == 0,
        cp.abs(v) <= MAX_SPEED,
        cp.abs(u) <= MAX_ACCELERATION,
        p[1:] == p[:-1] + dt * v[:-1] + dt**2 / 2 * u,
        v[1:] == v[:-1] + dt * u,
    ]
    for i, box in enumerate(BOXES):
        # A 1 waives a face of the box, and one of the four must stay.
        off = cp.Variable((T - 1, 4), boolean=True, name=f"off{i}")
        for t in range(1, T):
            constraints += [
                p[t] <= box[:2] + M * off[t - 1, :2],
                p[t] >= box[2:] - M * off[t - 1, 2:],
                cp.sum(off[t - 1]) <= 3,
            ]
    return cp.Problem(cp.Minimize(dt * cp.sum(cp.abs(u))), constraints)


problem = build()


def sample(rng: np.random.Generator) -> dict:
    """From the left of the boxes to their right."""
    return {
        "start": rng.uniform([-6, -3, -0.3, -0.3], [-4, 3, 0.3, 0.3]),
        "goal": rng.uniform([4, -3], [6, 3]),
    }
