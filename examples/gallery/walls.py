"""A cart-pole whose tip may lean on two soft walls. The masses are 1 kg and the pole is 1 m long.

Marcucci & Tedrake, "Warm start of mixed-integer programs for model predictive control of hybrid
systems", IEEE TAC 2021; with an LQR terminal cost and no terminal set.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are

DT = 0.05  # s
GAP = 0.5  # m, from the middle to each wall
STIFFNESS, DAMPING = 100.0, 10.0  # N/m and N s/m, of a wall
G = 10.0  # m/s²
SIDES = (-1, 1)  # the left wall and the right
MAX_STATE = np.array([GAP, np.pi / 10, 1, 1])  # position (m), angle (rad), and their rates
MAX_FORCE = 1  # N, on the cart

A = np.eye(4) + DT * np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, G, 0, 0], [0, 2 * G, 0, 0]])
B = DT * np.array([[0, 0, 0], [0, 0, 0], [1, 0, 0], [1, -1, 1]])
TERMINAL = solve_discrete_are(A, B[:, :1], np.eye(4), np.eye(1))

# The big-M values: what the state's limits allow at the tip.
REACH, MAX_RATE = MAX_STATE[0] + MAX_STATE[1], 2.0
MIN_DEPTH, MAX_DEPTH = -GAP - REACH, REACH - GAP
MIN_SPRING = STIFFNESS * MIN_DEPTH - DAMPING * MAX_RATE
MAX_SPRING = STIFFNESS * MAX_DEPTH + DAMPING * MAX_RATE


def build(T: int = 20) -> cp.Problem:
    """The problem over T steps of DT."""
    x0 = cp.Parameter(4, name="x0")
    x = cp.Variable((T + 1, 4), name="x")
    u = cp.Variable((T, 3), name="u")  # N: on the cart, and from each wall
    touch = cp.Variable((T, 2), boolean=True, name="touch")  # the tip is in the wall
    push = cp.Variable((T, 2), boolean=True, name="push")  # its spring and damper would push

    constraints, cost = [x[0] == x0], cp.quad_form(x[T], TERMINAL)
    for t in range(T):
        constraints += [
            x[t + 1] == A @ x[t] + B @ u[t],
            cp.abs(x[t + 1]) <= MAX_STATE,
            cp.abs(u[t, 0]) <= MAX_FORCE,
        ]
        cost += cp.sum_squares(x[t]) + cp.square(u[t, 0])
        for wall, side in enumerate(SIDES):
            depth = side * (x[t, 0] - x[t, 1]) - GAP
            spring = STIFFNESS * depth + DAMPING * side * (x[t, 2] - x[t, 3])
            force, touches, pushes = u[t, 1 + wall], touch[t, wall], push[t, wall]
            constraints += [
                depth >= MIN_DEPTH * (1 - touches),
                depth <= MAX_DEPTH * touches,
                spring >= MIN_SPRING * (1 - pushes),
                spring <= MAX_SPRING * pushes,
                # The force is the spring's if both hold, and otherwise zero.
                force >= 0,
                force <= MAX_SPRING * touches,
                force <= MAX_SPRING * pushes,
                force >= spring - DAMPING * MAX_RATE * (1 - touches),
                force <= spring - MIN_SPRING * (1 - pushes),
            ]
    return cp.Problem(cp.Minimize(cost), constraints)


problem = build()


def sample(rng: np.random.Generator) -> dict:
    """Nearly upright near the middle, with the cart moving."""
    return {"x0": rng.uniform([-0.1, -0.04, -1, -0.1], [0.1, 0.04, 1, 0.1])}


def step(x: np.ndarray, force: float) -> np.ndarray:
    """The state that follows x under this force on the cart, to simulate a closed loop."""
    sides = np.array(SIDES)
    depths = sides * (x[0] - x[1]) - GAP
    springs = STIFFNESS * depths + DAMPING * sides * (x[2] - x[3])
    return A @ x + B @ np.r_[force, np.where(depths > 0, np.maximum(springs, 0), 0)]
