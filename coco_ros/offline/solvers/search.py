"""The runtime's own branch and bound, which needs no package and no licence."""

import math

from coco_ros.offline.solvers.base import Solution
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats


class SearchSolver:
    def __init__(self, model: Model) -> None:
        self._engine = Engine(model)

    def solve(self, theta: Floats, seconds: float = math.inf) -> Solution:
        return Solution.of(self._engine.solve(theta, "exact", seconds))
