"""Rendezvous in the orbit's plane, with a minimum impulse bit and a box to keep out of.

Richards, Schouwenaars, How & Feron, "Spacecraft trajectory planning with avoidance constraints
using MILP", JGCD 2002; the impulse bit is as in Malyuta & Acikmese 2019.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

T = 15
DT = 200.0  # s
RATE = 1.13e-3  # rad/s, of the orbit
MIN_THRUST, MAX_THRUST = 5e-4, 5e-3  # m/s², while a thruster fires
KEEP_OUT = 200.0  # m, half the side of the box around the target
HOLD_POINT = np.array([0, 250, 0, 0])
M = 2e4  # m

# Hill's equations for the state and two accelerations, which are held over a step.
HILL = np.zeros((6, 6))
HILL[:4] = [
    [0, 0, 1, 0, 0, 0],
    [0, 0, 0, 1, 0, 0],
    [3 * RATE * RATE, 0, 0, 2 * RATE, 1, 0],
    [0, 0, -2 * RATE, 0, 0, 1],
]
A, B = np.split(expm(HILL * DT)[:4], [4], axis=1)

x0 = cp.Parameter(4, name="x0")
x = cp.Variable((T + 1, 4), name="x")  # radial and along-track position (m), and their rates
a = cp.Variable((T, 4), nonneg=True, name="a")  # m/s²: two thrusters, then their opposites
fire = cp.Variable((T, 4), boolean=True, name="fire")
off = cp.Variable((T, 4), boolean=True, name="off")  # a 1 waives a face of the box

constraints = [
    x[0] == x0,
    x[T] == HOLD_POINT,
    x[1:] == x[:-1] @ A.T + (a[:, :2] - a[:, 2:]) @ B.T,
    a <= MAX_THRUST * fire,
    a >= MIN_THRUST * fire,
    fire[:, :2] + fire[:, 2:] <= 1,
    x[1:, :2] <= -KEEP_OUT + M * off[:, :2],
    x[1:, :2] >= KEEP_OUT - M * off[:, 2:],
    cp.sum(off, axis=1) <= 3,
]
problem = cp.Problem(cp.Minimize(DT * cp.sum(a)), constraints)  # Δv in m/s


def sample(rng: np.random.Generator) -> dict:
    """From 1.5 to 4 km behind the target."""
    return {"x0": rng.uniform([-500, -4000, -0.5, -0.5], [500, -1500, 0.5, 0.5])}
