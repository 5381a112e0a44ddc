"""Small random control problems in big-M form, whose optima come from SCIP through CVXPY."""

import warnings

import cvxpy as cp
import numpy as np

COSTS = ("fuel", "squares", "last squares", "priced fuel", "soft limit")
FEATURES = ("box", "impulse bit", "paid switch", "dwell", "waypoint", "gears", "wall", "ball")
BIG_M = 40.0


def draw_problem(rng, steps=5):
    """A point mass in the plane, with a random cost and two random discrete features."""
    start, goal = cp.Parameter(2, name="start"), cp.Parameter(2, name="goal")
    p, v = cp.Variable((steps + 1, 2), name="p"), cp.Variable((steps + 1, 2), name="v")
    u = cp.Variable((steps, 2), name="u")
    dt, drag, push = 5 / steps, rng.uniform(0.8, 1.05), np.zeros((steps, 2))
    constraints = [p[0] == start, v[0] == 0, cp.abs(u) <= 1.5, cp.abs(p) <= 6]
    kind, miss = rng.choice(COSTS), p[steps] - goal
    cost = {
        "fuel": cp.sum(cp.abs(u)) + 3 * cp.norm1(miss),
        "squares": cp.sum_squares(u) + 3 * cp.sum_squares(miss),
        "last squares": cp.sum_squares(miss) + 0.1 * cp.sum(cp.pos(u - 0.2)),
        "priced fuel": cp.square(goal[0]) * cp.sum(cp.abs(u)) + 5 * cp.norm(miss, "inf"),
        "soft limit": cp.sum(cp.maximum(2 * v - 1, -v)) + cp.sum(cp.abs(u)) + cp.norm1(4 * miss),
    }[kind]
    for feature in rng.choice(FEATURES, 2, replace=False):
        width = {"box": 4, "impulse bit": 2, "wall": 2}.get(feature, 1)
        z = cp.Variable((steps, width), boolean=True, name=feature)
        if feature == "box":
            sides = cp.hstack([p[1:], -p[1:]])
            constraints += [sides >= rng.uniform(0.5, 1.2) - BIG_M * (1 - z)]
            constraints += [cp.sum(z, axis=1) >= 1 if rng.random() < 0.5 else cp.sum(z, 1) == 1]
        elif feature == "impulse bit":
            ahead, back = z[:, 0], z[:, 1]
            constraints += [u[:, 0] <= 1.5 * ahead - 0.6 * back, ahead + back <= 1]
            constraints += [u[:, 0] >= 0.6 * ahead - 1.5 * back]
        elif feature == "paid switch":
            constraints += [cp.abs(u[:, 1]) <= 1.5 * z[:, 0]]
            cost += rng.uniform(0.1, 1) * cp.sum(z)
        elif feature == "dwell":
            constraints += [cp.abs(v[1:, 1]) <= 0.3 + BIG_M * z[:, 0], cp.sum(z) <= 3]
            constraints += [z[1:-1] - z[:-2] <= z[2:]]
        elif feature == "waypoint":
            away = cp.abs(p[1:] - rng.uniform(-2, 2, (1, 2)))
            constraints += [away <= 0.3 + BIG_M * (1 - cp.hstack([z, z])), cp.sum(z) == 1]
        elif feature == "gears":
            constraints += [2 * u[:, 1] == cp.Variable(steps, integer=True, name=feature)]
        elif feature == "wall":
            force, depth = cp.Variable(steps, name="force"), p[:-1, 0] - 1.5
            constraints += [force >= 0, force >= depth, force <= BIG_M * z[:, 0]]
            constraints += [force <= depth + BIG_M * z[:, 1], cp.sum(z, axis=1) == 1]
            push = cp.vstack([-force, np.zeros(steps)]).T
        else:
            for t in range(0, steps, 2):
                constraints += [cp.norm(p[t + 1] + [2, 0]) <= 2 + BIG_M * z[t, 0]]
                constraints += [p[t + 1, 0] >= 0.5 - BIG_M * (1 - z[t, 0])]
    constraints += [p[1:] == p[:-1] + dt * v[:-1], v[1:] == drag * v[:-1] + dt * (u + push)]
    return cp.Problem(cp.Minimize(cost), constraints)


def draw_case(rng):
    return {"start": rng.uniform([-3, -2], [-0.8, 2]), "goal": rng.uniform([1, -2], [3, 2])}


def _give(problem, case):
    for parameter in problem.parameters():
        parameter.value = case[parameter.name()]


def optimum(problem, case):
    """Good to about 1e-4, as SCIP meets cones and squares only to its tolerance."""
    _give(problem, case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.solve(solver=cp.SCIP, ignore_dpp=True)


def assert_true(problem, case, result, best):
    """Whatever the mode, its bound holds, and its solution is one at the cost that it states."""
    slack = 3e-4 * (1 + abs(best)) if np.isfinite(best) else 0.0
    assert result.bound <= best + slack and result.cost >= best - slack
    assert result.status != "optimal" or result.cost <= best + slack
    assert result.status != "infeasible" or best == np.inf
    if result.solved:
        _give(problem, case)
        for variable in problem.variables():
            variable.save_value(result[variable.name()])
            if variable.attributes["boolean"]:
                assert np.isin(variable.value, (0, 1)).all()
        assert max(np.max(constraint.violation()) for constraint in problem.constraints) <= 1e-6
        assert problem.objective.value <= result.cost + 1e-6
