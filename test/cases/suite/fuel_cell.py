"""Fuel-cell energy management. Bertsimas & Stellato, "Online mixed-integer optimization in
milliseconds", INFORMS J. Computing 2022, section 6.1 (after Frick et al. 2015)."""

import cvxpy as cp
import numpy as np

T = 30
E0, z0, s0 = cp.Parameter(name="E0"), cp.Parameter(name="z0"), cp.Parameter(name="s0")
past, load = cp.Parameter(T, name="past"), cp.Parameter(T, nonneg=True, name="load")
P = cp.Variable(T, nonneg=True, name="P")
z = cp.Variable(T + 1, boolean=True, name="z")
d = cp.Variable(T, boolean=True, name="d")
w = cp.Variable(T, integer=True, name="w")
on = z[:-1]
E, s = E0 + cp.cumsum(P - load), s0 + cp.cumsum(d - past)
cons = [
    z[0] == z0,
    z[1:] == on + w,
    s <= 5,
    1.2 * on >= P,
    E >= 5.2,
    E <= 10.2,
    w >= -1,
    w <= 1,
    w <= d,
    -w <= d,
    w + 2 * on + 2 * d <= 3,
    -w - 2 * on + 2 * d <= 1,
]
problem = cp.Problem(
    cp.Minimize(6.7e-4 * cp.sum_squares(P) + 0.2 * cp.sum(P) + 0.08 * cp.sum(on)), cons
)


def sample(rng):
    history = np.zeros(T)
    history[rng.choice(T, rng.integers(0, 5), replace=False)] = 1
    level = np.repeat(rng.uniform(0, 0.4, T // 5), 5)
    return {
        "E0": rng.uniform(5.6, 9),
        "z0": float(rng.integers(2)),
        "s0": history.sum(),
        "past": history,
        "load": level,
    }
