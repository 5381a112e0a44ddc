"""Direct MPC of a three-level inverter that drives an induction machine. Values are per unit.

Geyer & Quevedo, "Multistep finite control set MPC for power electronics", 2014;
Stellato, Naik, Bemporad, Goulart & Boyd, ECC 2018.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

T = 10
STEP = 25e-6 * 100 * np.pi  # 25 µs, in radians at 50 Hz
RS, RR = 0.0108, 0.0091  # resistances of the stator and the rotor
XLS, XLR, XM = 0.1493, 0.1104, 2.3489  # their leakage reactances, and the mutual one
VDC, SPEED = 1.93, 0.9911  # the link's voltage and the rotor's speed
SWITCHING_COST = 0.01

XS, XR = XLS + XM, XLR + XM
D = XS * XR - XM**2
TAU_S, TAU_R = XR * D / (RS * XR**2 + RR * XM**2), XR / RR  # time constants
TURN, EYE = np.array([[0, -1.0], [1, 0]]), np.eye(2)
CLARKE = 2 / 3 * np.array([[1, -0.5, -0.5], [0, 3**0.5 / 2, -(3**0.5) / 2]])
# dx/dt = F x + G u, held over a step.
F = np.block(
    [
        [-EYE / TAU_S, (EYE / TAU_R - SPEED * TURN) * XM / D],
        [EYE * XM / TAU_R, -EYE / TAU_R + SPEED * TURN],
    ]
)
G = np.vstack([XR / D * VDC / 2 * CLARKE, np.zeros((2, 3))])
A = expm(F * STEP)
B = np.linalg.solve(F, (A - np.eye(4)) @ G)

x0 = cp.Parameter(4, name="x0")
last = cp.Parameter(3, name="last")  # the switch positions now
ref = cp.Parameter((T, 2), name="ref")  # the stator current to follow
x = cp.Variable((T + 1, 4), name="x")  # stator current and rotor flux, each in α and β
u = cp.Variable((T, 3), integer=True, bounds=[-1, 1], name="u")  # each phase's switch position

moves = cp.vstack([u[0] - last] + [u[t] - u[t - 1] for t in range(1, T)])
constraints = [x[0] == x0, x[1:] == x[:-1] @ A.T + u @ B.T, cp.abs(moves) <= 1]
cost = cp.sum_squares(x[1:, :2] - ref) + SWITCHING_COST * cp.sum_squares(moves)
problem = cp.Problem(cp.Minimize(cost), constraints)


def direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def sample(rng: np.random.Generator) -> dict:
    """Near the steady state at rated current, anywhere in the cycle."""
    angle = rng.uniform(0, 2 * np.pi)
    flux = XM / (1 + 1j * TAU_R * (1 - SPEED)) * np.exp(1j * angle)
    volts = np.cos(np.angle(flux) + 1.8 - 2 * np.pi / 3 * np.arange(3))
    return {
        "x0": np.r_[direction(angle) + rng.normal(0, 0.04, 2), flux.real, flux.imag],
        "last": np.clip(np.round(volts + rng.uniform(-0.5, 0.5, 3)), -1, 1),
        "ref": np.array([direction(angle + STEP * (t + 1)) for t in range(T)]),
    }
