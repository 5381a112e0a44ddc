"""Rendezvous in SI units, with a minimum impulse bit and a keep-out box. Richards, Schouwenaars,
How & Feron, "Spacecraft trajectory planning with avoidance constraints using MILP", JGCD 2002;
impulse bit as in Malyuta & Acikmese 2019. Hill's equations, in the orbit's plane."""

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

T, dt, n = 15, 200.0, 1.13e-3
amax, amin, keep, M = 5e-3, 5e-4, 200.0, 2e4
F = np.zeros((6, 6))
F[:4] = [
    [0, 0, 1, 0, 0, 0],
    [0, 0, 0, 1, 0, 0],
    [3 * n * n, 0, 0, 2 * n, 1, 0],
    [0, 0, -2 * n, 0, 0, 1],
]
A, B = np.split(expm(F * dt)[:4], [4], axis=1)
x0 = cp.Parameter(4, name="x0")
x = cp.Variable((T + 1, 4), name="x")
a = cp.Variable((T, 4), nonneg=True, name="a")
fire = cp.Variable((T, 4), boolean=True, name="fire")
off = cp.Variable((T, 4), boolean=True, name="off")
cons = [
    x[0] == x0,
    x[T] == np.array([0, 250, 0, 0]),
    x[1:] == x[:-1] @ A.T + (a[:, :2] - a[:, 2:]) @ B.T,
    a <= amax * fire,
    a >= amin * fire,
    fire[:, :2] + fire[:, 2:] <= 1,
    x[1:, :2] <= -keep + M * off[:, :2],
    x[1:, :2] >= keep - M * off[:, 2:],
    cp.sum(off, axis=1) <= 3,
]
problem = cp.Problem(cp.Minimize(dt * cp.sum(a)), cons)


def sample(rng):
    return {"x0": rng.uniform([-500, -4000, -0.5, -0.5], [500, -1500, 0.5, 0.5])}
