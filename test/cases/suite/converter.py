"""Direct MPC of a three-level inverter and induction machine. Geyer & Quevedo, "Multistep finite
control set MPC for power electronics", 2014; Stellato, Naik, Bemporad, Goulart & Boyd, ECC 2018."""

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

T = 10
Rs, Rr, Xls, Xlr, Xm, Vdc, wr, h = (
    0.0108,
    0.0091,
    0.1493,
    0.1104,
    2.3489,
    1.93,
    0.9911,
    25e-6 * 100 * np.pi,
)
Xs, Xr = Xls + Xm, Xlr + Xm
D = Xs * Xr - Xm**2
ts, tr = Xr * D / (Rs * Xr**2 + Rr * Xm**2), Xr / Rr
J, E = np.array([[0, -1.0], [1, 0]]), np.eye(2)
F = np.block([[-E / ts, (E / tr - wr * J) * Xm / D], [E * Xm / tr, -E / tr + wr * J]])
clarke = 2 / 3 * np.array([[1, -0.5, -0.5], [0, 3**0.5 / 2, -(3**0.5) / 2]])
G = np.vstack([Xr / D * Vdc / 2 * clarke, np.zeros((2, 3))])
A = expm(F * h)
B = np.linalg.solve(F, (A - np.eye(4)) @ G)

x0, last = cp.Parameter(4, name="x0"), cp.Parameter(3, name="last")
ref = cp.Parameter((T, 2), name="ref")
x = cp.Variable((T + 1, 4), name="x")
u = cp.Variable((T, 3), integer=True, bounds=[-1, 1], name="u")
steps = cp.vstack([u[0] - last] + [u[t] - u[t - 1] for t in range(1, T)])
cons = [x[0] == x0, x[1:] == x[:-1] @ A.T + u @ B.T, cp.abs(steps) <= 1]
problem = cp.Problem(
    cp.Minimize(cp.sum_squares(x[1:, :2] - ref) + 0.01 * cp.sum_squares(steps)), cons
)


def unit(a):
    return np.array([np.cos(a), np.sin(a)])


def sample(rng):
    angle = rng.uniform(0, 2 * np.pi)
    flux = Xm / (1 + 1j * tr * (1 - wr)) * np.exp(1j * angle)
    volts = np.cos(np.angle(flux) + 1.8 - 2 * np.pi / 3 * np.arange(3))
    return {
        "x0": np.r_[unit(angle) + rng.normal(0, 0.04, 2), flux.real, flux.imag],
        "last": np.clip(np.round(volts + rng.uniform(-0.5, 0.5, 3)), -1, 1),
        "ref": np.array([unit(angle + h * (t + 1)) for t in range(T)]),
    }
