"""Unit commitment: which generators run in each hour, with start-up costs, ramps and up times.

Carrion & Arroyo, IEEE Trans. Power Systems 2006; five of the units of Kazarlis et al. 1996.
"""

import cvxpy as cp
import numpy as np

T, UNITS = 12, 5  # hours, generators
LEAST = np.array([150, 20, 25, 20, 10.0])  # MW, while a unit runs
MOST = np.array([455, 130, 162, 80, 55.0])  # MW
FIXED_COST = np.array([1000, 700, 450, 370, 660.0])  # $/h
LINEAR_COST = np.array([16.19, 16.6, 19.7, 22.26, 25.92])  # $/MWh
SQUARE_COST = np.array([48, 200, 398, 712, 413]) * 1e-5  # $/MW²h
START_COST = np.array([4500, 550, 900, 170, 30.0])  # $
UP_TIME = [4, 3, 3, 2, 1]  # h that a unit must run once started
ON_BEFORE = np.array([[1, 0, 0, 0, 0]])
RESERVE = 1.1  # running capacity over demand
RAMP = 0.6 * MOST  # MW an hour

demand = cp.Parameter(T, nonneg=True, name="demand")  # MW
p = cp.Variable((T, UNITS), name="p")  # MW
on = cp.Variable((T, UNITS), boolean=True, name="on")

starts = cp.pos(cp.diff(cp.vstack([ON_BEFORE, on])))
constraints = [
    cp.sum(p, axis=1) == demand,
    on @ MOST >= RESERVE * demand,
    p <= on @ np.diag(MOST),
    p >= on @ np.diag(LEAST),
    cp.abs(cp.diff(p)) <= np.tile(RAMP, (T - 1, 1)),
]
constraints += [
    on[t, unit] - on[t - 1, unit] <= on[later, unit]
    for unit in range(UNITS)
    for t in range(1, T)
    for later in range(t + 1, min(T, t + UP_TIME[unit]))
]
hourly = on @ FIXED_COST + p @ LINEAR_COST + cp.square(p) @ SQUARE_COST + starts @ START_COST
problem = cp.Problem(cp.Minimize(cp.sum(hourly)), constraints)


def sample(rng: np.random.Generator) -> dict:
    """A base load, a peak in the middle, and noise."""
    peak = np.sin(np.pi * np.arange(T) / (T - 1)) ** 2
    return {"demand": rng.uniform(300, 420) + rng.uniform(150, 330) * peak + rng.normal(0, 12, T)}
