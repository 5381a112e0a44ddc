"""Three vehicles that keep apart. Schouwenaars et al., ECC 2001, section 4, with the quadratic
cost of Mellinger, Kushleyev & Kumar, ICRA 2012."""

import itertools

import cvxpy as cp
import numpy as np

N, T, dt, M, apart = 3, 12, 0.5, 20, 1.0
start, goal = cp.Parameter((N, 2), name="start"), cp.Parameter((N, 2), name="goal")
p = [cp.Variable((T + 1, 2), name=f"p{i}") for i in range(N)]
cons, cost = [], 0
for i in range(N):
    v, u = cp.Variable((T + 1, 2), name=f"v{i}"), cp.Variable((T, 2), name=f"u{i}")
    cons += [
        p[i][0] == start[i],
        v[0] == 0,
        p[i][T] == goal[i],
        v[T] == 0,
        cp.abs(u) <= 2,
        p[i][1:] == p[i][:-1] + dt * v[:-1] + dt**2 / 2 * u,
        v[1:] == v[:-1] + dt * u,
    ]
    cost += cp.sum_squares(u)
for i, j in itertools.combinations(range(N), 2):
    side = cp.Variable((T - 1, 4), boolean=True, name=f"side{i}{j}")
    between = (p[i] - p[j])[1:T]
    cons += [cp.hstack([between, -between]) >= apart - M * (1 - side), cp.sum(side, axis=1) >= 1]
problem = cp.Problem(cp.Minimize(cost), cons)


def sample(rng):
    angles = 2 * np.pi * np.arange(N) / N + rng.uniform(-0.5, 0.5, N)
    ring = 3 * np.c_[np.cos(angles), np.sin(angles)]
    return {"start": ring, "goal": -ring + rng.uniform(-0.4, 0.4, (N, 2))}
