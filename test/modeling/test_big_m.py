import cvxpy as cp
import numpy as np

from coco_ros import Choice, Problem
from coco_ros.modeling.big_m import row_ranges
from coco_ros.runtime.program import NONE


def test_big_m_is_the_reach_of_a_chain_of_steps():
    start, steps = cp.Parameter(name="start"), cp.Variable((3, 2))
    position = cp.Variable(4)
    constraints = [
        position[0] == start,
        position[1:] == position[:-1] + steps[:, 0],
        cp.norm(steps, axis=1) <= 0.5,
        position <= 3,
    ]
    rows = [2 * position[3] - 1, 4 - position[1]]
    problem = Problem(
        cp.Minimize(cp.sum_squares(steps)), constraints, choices=[Choice(*(r <= 0 for r in rows))]
    )
    program = problem.compile()
    start.value = 2.0
    ranges = np.array(row_ranges(program, program.rows_at(np.array([2.0]))))
    extremes = [
        [cp.Problem(sense(row), constraints).solve(solver=cp.CLARABEL) for row in rows]
        for sense in (cp.Minimize, cp.Maximize)
    ]
    np.testing.assert_allclose(ranges[:, program.owners != NONE], extremes, atol=1e-6)
