"""Halve eight weighted sums at once. Any choice is feasible, and no solver can prove the best."""

import cvxpy as cp
import numpy as np

weights = np.random.default_rng(0).random((8, 70))
halves = cp.Parameter(8, name="halves")
taken = cp.Variable(70, boolean=True, name="taken")
problem = cp.Problem(cp.Minimize(cp.norm1(weights @ taken - halves)))


def sample(rng):
    return {"halves": weights.sum(axis=1) / 2 + rng.uniform(-0.1, 0.1, 8)}
