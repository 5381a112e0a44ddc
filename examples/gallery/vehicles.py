"""Three vehicles that cross a circle and keep apart.

Schouwenaars, De Moor, Feron & How, "Mixed integer programming for multi-vehicle path planning",
ECC 2001, section 4; with the quadratic cost of Mellinger, Kushleyev & Kumar, ICRA 2012.
"""

import itertools

import cvxpy as cp
import numpy as np

VEHICLES, T = 3, 12
DT = 0.5  # s
MAX_ACCELERATION = 2  # m/s², on each axis
APART = 1.0  # m, on at least one axis
M = 20  # m

start = cp.Parameter((VEHICLES, 2), name="start")  # m, at rest
goal = cp.Parameter((VEHICLES, 2), name="goal")  # m, at rest
p = [cp.Variable((T + 1, 2), name=f"p{i}") for i in range(VEHICLES)]  # m

constraints, cost = [], 0
for i in range(VEHICLES):
    v = cp.Variable((T + 1, 2), name=f"v{i}")  # m/s
    u = cp.Variable((T, 2), name=f"u{i}")  # m/s²
    constraints += [
        p[i][0] == start[i],
        v[0] == 0,
        p[i][T] == goal[i],
        v[T] == 0,
        cp.abs(u) <= MAX_ACCELERATION,
        p[i][1:] == p[i][:-1] + DT * v[:-1] + DT**2 / 2 * u,
        v[1:] == v[:-1] + DT * u,
    ]
    cost += cp.sum_squares(u)
for i, j in itertools.combinations(range(VEHICLES), 2):
    # A 1 marks a direction in which the pair is apart.
    side = cp.Variable((T - 1, 4), boolean=True, name=f"side{i}{j}")
    between = (p[i] - p[j])[1:T]
    constraints += [
        cp.hstack([between, -between]) >= APART - M * (1 - side),
        cp.sum(side, axis=1) >= 1,
    ]
problem = cp.Problem(cp.Minimize(cost), constraints)


def sample(rng: np.random.Generator) -> dict:
    """Each goes from a ring of radius 3 m to about the opposite point."""
    angles = 2 * np.pi * np.arange(VEHICLES) / VEHICLES + rng.uniform(-0.5, 0.5, VEHICLES)
    ring = 3 * np.c_[np.cos(angles), np.sin(angles)]
    return {"start": ring, "goal": -ring + rng.uniform(-0.4, 0.4, (VEHICLES, 2))}
