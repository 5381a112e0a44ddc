"""Energy management: a fuel cell that may seldom be switched keeps a capacitor charged.

Bertsimas & Stellato, "Online mixed-integer optimization in milliseconds", INFORMS J. Computing
2022, section 6.1 (after Frick et al. 2015).
"""

import cvxpy as cp
import numpy as np

T = 30  # steps of 1 s
MAX_POWER = 1.2  # kW
MIN_ENERGY, MAX_ENERGY = 5.2, 10.2  # kJ
MAX_SWITCHES = 5  # in any T steps

E0 = cp.Parameter(name="E0")  # kJ stored now
z0 = cp.Parameter(name="z0")  # 1 if the cell is on now, else 0
s0 = cp.Parameter(name="s0")  # switches in the last T steps
past = cp.Parameter(T, name="past")  # 1 at each of those steps that switched
load = cp.Parameter(T, nonneg=True, name="load")  # kW

P = cp.Variable(T, nonneg=True, name="P")  # kW from the cell
z = cp.Variable(T + 1, boolean=True, name="z")  # whether it is on
d = cp.Variable(T, boolean=True, name="d")  # whether it switches
w = cp.Variable(T, integer=True, name="w")  # 1 to switch on, -1 to switch off

on = z[:-1]
energy = E0 + cp.cumsum(P - load)
switches = s0 + cp.cumsum(d - past)
constraints = [
    z[0] == z0,
    z[1:] == on + w,
    switches <= MAX_SWITCHES,
    P <= MAX_POWER * on,  # noqa: SIM300 (P is the variable)
    energy >= MIN_ENERGY,
    energy <= MAX_ENERGY,
    w >= -1,
    w <= 1,
    # w is 0 without a switch, and otherwise leads away from the present state.
    w <= d,
    -w <= d,
    w + 2 * on + 2 * d <= 3,
    -w - 2 * on + 2 * d <= 1,
]
fuel = 6.7e-4 * cp.sum_squares(P) + 0.2 * cp.sum(P) + 0.08 * cp.sum(on)
problem = cp.Problem(cp.Minimize(fuel), constraints)


def sample(rng: np.random.Generator) -> dict:
    """Up to four recent switches, and a load that changes every five steps."""
    history = np.zeros(T)
    history[rng.choice(T, rng.integers(0, 5), replace=False)] = 1
    levels = np.repeat(rng.uniform(0, 0.4, T // 5), 5)
    return {
        "E0": rng.uniform(5.6, 9),
        "z0": float(rng.integers(2)),
        "s0": history.sum(),
        "past": history,
        "load": levels,
    }
