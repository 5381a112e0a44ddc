"""Unit commitment with start-up costs, ramps and minimum up times. Carrion & Arroyo, IEEE Trans.
Power Systems 2006; five of the units of Kazarlis et al. 1996, in MW and dollars."""

import cvxpy as cp
import numpy as np

T = 12
lo, hi = np.array([150, 20, 25, 20, 10.0]), np.array([455, 130, 162, 80, 55.0])
fixed, linear = np.array([1000, 700, 450, 370, 660.0]), np.array([16.19, 16.6, 19.7, 22.26, 25.92])
square, startup = np.array([48, 200, 398, 712, 413]) * 1e-5, np.array([4500, 550, 900, 170, 30.0])
up = [4, 3, 3, 2, 1]
demand = cp.Parameter(T, nonneg=True, name="demand")
p, on = cp.Variable((T, 5), name="p"), cp.Variable((T, 5), boolean=True, name="on")
starts = cp.pos(cp.diff(cp.vstack([np.array([[1, 0, 0, 0, 0]]), on])))
cons = [
    cp.sum(p, axis=1) == demand,
    on @ hi >= 1.1 * demand,
    p <= on @ np.diag(hi),
    p >= on @ np.diag(lo),
    cp.abs(cp.diff(p)) <= np.tile(0.6 * hi, (T - 1, 1)),
]
cons += [
    on[t, i] - on[t - 1, i] <= on[s, i]
    for i in range(5)
    for t in range(1, T)
    for s in range(t + 1, min(T, t + up[i]))
]
problem = cp.Problem(
    cp.Minimize(cp.sum(on @ fixed + p @ linear + cp.square(p) @ square + starts @ startup)), cons
)


def sample(rng):
    shape = np.sin(np.pi * np.arange(T) / (T - 1)) ** 2
    return {"demand": rng.uniform(300, 420) + rng.uniform(150, 330) * shape + rng.normal(0, 12, T)}
