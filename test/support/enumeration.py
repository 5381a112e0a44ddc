"""The optima of the problems in `disguises`, from Clarabel on every assignment."""

import itertools
from types import SimpleNamespace

import clarabel
import numpy as np
import scipy.sparse as sp

BOX = 3.0
# More than any row needs: the plain big-M.
ROOM = 200.0


def split_shifts(numbers, shifts):
    ends = np.cumsum([0, *map(len, (numbers.hard, numbers.soft, numbers.equal, numbers.switched))])
    return [shifts[start:stop] for start, stop in itertools.pairwise(ends)]


class NoReferenceError(Exception):
    """Clarabel could not settle the plain problem either."""


def _as_lists(matrix):
    """Clarabel takes longer to read NumPy's numbers than to solve."""
    lists = {name: getattr(matrix, name).tolist() for name in ("data", "indices", "indptr")}
    return SimpleNamespace(**lists, shape=matrix.shape, has_canonical_format=True)


class Reference:
    """Clarabel on every assignment, over (x, slacks, epigraphs). A row that is off gets room.

    A heavy penalty would trouble Clarabel too, so the soft rows are first taken as hard. That
    is exact if their multipliers stay below the penalty.
    """

    def __init__(self, n, penalty):
        self.n, self.penalty, soft = n, penalty, len(n.soft)
        extra = {"one-norm": n.size, "two-norm": 1}.get(n.cost, 0)
        x, slack, epigraph = np.split(np.eye(n.size + soft + extra), [n.size, n.size + soft])
        self.x, self.slack, self.epigraph = x, slack, epigraph
        self.hessian = 2 * (n.curvature @ x).T @ (n.curvature @ x)
        self.box = np.vstack([x, -x])[: 2 * n.size * (n.boxed or n.either is not None)]
        less = [n.soft @ x - slack, n.hard @ x, n.switched @ x, self.box]
        less += [] if n.either is None else [n.either @ x]
        less += [x - epigraph, -x - epigraph] if n.cost == "one-norm" else []
        cones = [np.vstack([-epigraph, x])] if n.cost == "two-norm" else []
        cones += [] if n.ball is None else [np.vstack([0 * x[0], n.ball @ x])]
        zero = [n.equal @ x, x[: int(n.whole)]]
        self.solvers = {}
        for is_hard, weight in ((True, 1.0), (False, penalty**0.5)):
            held = [[-slack, *zero], less] if is_hard else [zero, [-slack, *less]]
            groups = [*map(np.vstack, held), *cones]
            kinds = [
                clarabel.ZeroConeT,
                clarabel.NonnegativeConeT,
                *[clarabel.SecondOrderConeT] * 2,
            ]
            settings, matrix = clarabel.DefaultSettings(), sp.csc_array(np.vstack(groups))
            settings.verbose = settings.presolve_enable = False
            settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
            settings.reduced_tol_feas = settings.reduced_tol_gap_rel = 1e-8
            settings.reduced_tol_gap_abs = 1e-8
            sizes = [kind(len(group)) for kind, group in zip(kinds, groups, strict=False)]
            hessian = sp.csc_array(np.triu(self.hessian) / weight)
            self.solvers[is_hard] = _as_lists(hessian), _as_lists(matrix), sizes, settings

    def _solve(self, gradient, zero, rest):
        soft = np.zeros(len(self.slack))
        for is_hard, weight in ((True, 1.0), (False, self.penalty**0.5)):
            hessian, matrix, sizes, settings = self.solvers[is_hard]
            prices = (gradient + (not is_hard) * self.penalty * self.slack.sum(axis=0)) / weight
            limits = np.concatenate([soft, *zero, *rest] if is_hard else [*zero, soft, *rest])
            found = clarabel.DefaultSolver(
                hessian, prices.tolist(), matrix, limits.tolist(), sizes, settings
            ).solve()
            status, first = str(found.status), len(soft) + sum(map(len, zero))
            multipliers = found.z[first : first + len(soft)]
            if status.endswith("Solved") and (not is_hard or max(multipliers) <= self.penalty):
                return found.obj_val * weight
        if status != "PrimalInfeasible":
            raise NoReferenceError(status)
        return np.inf

    def optimum(self, case):
        n, x, target, best = self.n, self.x, case["target"], np.inf
        hard, soft, equal, switched = split_shifts(n, case["shifts"])
        gradient = n.gradient @ x - target @ x @ self.hessian + 2 * self.epigraph.sum(axis=0)
        if not len(self.epigraph) and n.cost != "strictly convex":
            gradient += target @ x
        of_cost = {"one-norm": [target, -target], "two-norm": [[0], target]}.get(n.cost, [])
        sides = [[]] if n.either is None else [[-1, ROOM], [ROOM, -1]]
        wholes = [[value] for value in range(-2, 3)] if n.whole else [[]]
        for *on, side, whole in itertools.product(*[(0, 1)] * len(n.prices), sides, wholes):
            if any(on) or not n.at_least_one:
                room = ROOM * (np.array(on)[n.switches] != n.on_at)
                rest = [
                    soft,
                    hard,
                    switched - 1 + room,
                    np.full(len(self.box), BOX),
                    side,
                    *of_cost,
                ]
                if n.ball is not None:
                    rest.append([1.5 + ROOM * (n.ball_is_switched and not on[0]), 0, 0])
                best = min(best, n.prices @ on + self._solve(gradient, [equal, whole], rest))
        return best + np.sum((n.curvature @ target) ** 2)
