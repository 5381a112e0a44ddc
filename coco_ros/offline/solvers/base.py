"""What every exact solver returns, and what the outside ones share."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from coco_ros.offline.solvers.formulation import Formulation, Instance
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Model
from coco_ros.runtime.presolve.prepared import prepare
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Result, Status

FREE_ALTERNATIVE = "use the free solver search or scip"
# Where an outside solver stops and calls a solution optimal. It is Gurobi's and Mosek's default.
RELATIVE_GAP = 1e-4
# A cost that its own decisions miss by more than this share came through a leaking big-M row.
_LEAKED = 1e-2


class Solution(NamedTuple):
    status: Status
    cost: float  # as the user states the objective; infinitely bad with no solution
    x: Floats | None  # the program's variables
    convex_solves: int  # for an outside solver, the nodes of its tree
    seconds: float  # wall time in the solver's own interface

    @classmethod
    def of(cls, result: Result) -> "Solution":
        x = result.x if result.solved else None
        return cls(result.status, result.cost, x, result.convex_solves, result.seconds)


class Solver(Protocol):
    def solve(self, theta: Floats, seconds: float = math.inf) -> Solution:
        """Solve at `Program.pack`'s vector. Out of time, the status is `feasible` or `unsolved`.

        Raises ParameterError for parameters that the problem refuses.
        """


class Answer(NamedTuple):
    """What an outside solver found for an Instance."""

    proven: bool  # optimal if there is a point, and infeasible if not
    point: Floats | None
    nodes: int
    seconds: float


class BigMSolver(ABC):
    """An outside solver on the big-M model. See `Formulation` for `fixed_big_m`."""

    def __init__(self, model: Model, fixed_big_m: bool = False) -> None:
        self.formulation = Formulation(prepare(model.program).tightened, fixed_big_m)
        self._engine = Engine(Model(model.program))

    @abstractmethod
    def _solve(self, instance: Instance, seconds: float) -> Answer: ...

    def solve(self, theta: Floats, seconds: float = math.inf) -> Solution:
        self._engine.solve(theta, "learned", 0.0)  # refuses bad parameters
        instance = self.formulation.at(theta)
        proven, point, nodes, spent = self._solve(instance, seconds)
        if point is not None:
            # Tolerances on binaries and cones flatter the cost, so only the decisions are kept.
            exact = self._engine.solve_fixed(theta, self.formulation.assignment(point))
            if exact.solved:
                hessian, gradient, constant = instance.cost
                claimed = constant + point @ (gradient + hessian @ point / 2)
                missed = self._engine.program.sign * exact.cost - claimed
                holds = proven and missed <= _LEAKED * abs(exact.cost) + RELATIVE_GAP
                status = Status.OPTIMAL if holds else Status.FEASIBLE
                return Solution(status, exact.cost, exact.x, nodes, spent)
        status = Status.INFEASIBLE if proven and point is None else Status.UNSOLVED
        return Solution(status, self._engine.program.sign * math.inf, None, nodes, spent)
