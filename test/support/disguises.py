"""Small random mixed-integer problems, stated in ways that must not change their answers.

The answers come from Clarabel on the plain numbers, trying every assignment, so they share no
code with the package. As a script, this makes the long run of docs/proofs.md.
"""

import argparse
import itertools
import sys
from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import coco_ros

DISGUISES = ("plain", "units", "origin", "cost scale", "penalty", "big-M", "order", "all")
COSTS = ("strictly convex", "singular", "linear", "tiny square", "one-norm", "two-norm")
BOX = 3.0
# More than any row needs: the plain big-M.
ROOM = 200.0


def draw_problem(rng):
    """The numbers of a problem. Its parameters are a `target` and `shifts` of the rows."""
    size, cost = int(rng.integers(2, 7)), rng.choice(COSTS)

    def rows(count):
        return rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.8)

    booleans = int(rng.integers(1, 4))
    switched = int(rng.integers(booleans, 2 * booleans + 2))
    rank = {"strictly convex": size, "singular": size // 2, "tiny square": 1}.get(cost, 0)
    curvature = (np.eye(size) + 0.3 * rows(size))[:rank]
    return SimpleNamespace(
        size=size,
        cost=cost,
        curvature=curvature * (10 ** rng.uniform(-7, -4) if cost == "tiny square" else 1),
        gradient=rng.normal(size=size) * (1 if cost != "two-norm" else 0.2),
        boxed=cost != "strictly convex" or rng.random() < 0.6,
        hard=rows(int(rng.integers(0, 4))),
        soft=rows(int(rng.integers(1, 3))),
        equal=rng.normal(size=(int(rng.integers(0, 2)), size)),
        ball=rng.normal(size=(2, size)) if rng.random() < 0.3 else None,
        ball_is_quadratic=rng.random() < 0.5,
        ball_is_switched=rng.random() < 0.5,
        switched=rows(switched),
        switches=np.arange(switched) % booleans,
        on_at=rng.integers(0, 2, switched),
        prices=rng.uniform(-1, 1, booleans) * (rng.random() < 0.5),
        at_least_one=rng.random() < 0.4,
        either=rng.normal(size=(2, size)) if rng.random() < 0.3 else None,
        whole=rng.random() < 0.25,
    )


def draw_case(rng, numbers):
    count = sum(map(len, (numbers.hard, numbers.soft, numbers.equal, numbers.switched)))
    return {"target": 1.5 * rng.normal(size=numbers.size), "shifts": rng.normal(0.3, 1.2, count)}


def _shifts(numbers, shifts):
    ends = np.cumsum([0, *map(len, (numbers.hard, numbers.soft, numbers.equal, numbers.switched))])
    return [shifts[start:stop] for start, stop in itertools.pairwise(ends)]


@dataclass
class Disguise:
    """The user's variable is origin + units * x, and each row is multiplied by its own scale."""

    units: np.ndarray
    origin: np.ndarray
    row_spread: float = 0.0
    cost_scale: float = 1.0
    penalty: float = 10.0
    big_m: float = ROOM
    shuffled: bool = False


def draw_disguise(rng, name, size):
    def extreme(least, most):
        """Half the time at an end of the range."""
        return 10.0 ** (
            rng.choice([least, most]) if rng.random() < 0.5 else rng.uniform(least, most)
        )

    disguise = Disguise(np.ones(size), np.zeros(size), shuffled=name in ("order", "all"))
    if name in ("units", "all"):
        disguise.units, disguise.row_spread = np.array([extreme(-3, 3) for _ in range(size)]), 3.0
    if name == "origin":
        disguise.origin = 5 * extreme(3, 6) * rng.choice([-1, 0.1, 1], size)
    if name == "all":
        # Rows times 1e3 at an origin of 5e6 could not even be evaluated to the tolerance.
        disguise.origin = 5e3 * disguise.units * rng.uniform(-1, 1, size)
    if name in ("cost scale", "all"):
        disguise.cost_scale = extreme(-4, 6)
    if name in ("penalty", "all"):
        disguise.penalty = extreme(3, 7)
    if name in ("big-M", "all"):
        disguise.big_m = extreme(4, 9)
    return disguise


def state(rng, numbers, disguise):
    """The problem as a user would write it. Its output `x` is in the plain units."""
    n, big_m = numbers, disguise.big_m
    order = rng.permutation(n.size) if disguise.shuffled else np.arange(n.size)
    stated = cp.Variable(n.size, name="stated")
    x = (stated[order] - disguise.origin) / disguise.units
    on = cp.Variable(len(n.prices), boolean=True, name="on")
    slack_unit = disguise.units[0]
    slack = cp.Variable(len(n.soft), nonneg=True, name="slack") / slack_unit
    target = cp.Parameter(n.size, name="target")
    shifts = cp.Parameter(len(draw_case(rng, n)["shifts"]), name="shifts")
    ends = _shifts(n, np.arange(shifts.size))

    def scale():
        return 10 ** rng.uniform(-disguise.row_spread, disguise.row_spread)

    def at_most(left, right):
        return (factor := scale()) * left <= factor * right

    def relief(boolean, on_at):
        return big_m * (1 - on[boolean] if on_at else on[boolean])

    constraints = [at_most(row @ x, shifts[i]) for row, i in zip(n.hard, ends[0], strict=True)]
    constraints += [at_most(n.soft @ x, shifts[ends[1]] + slack)]
    for row, i in zip(n.equal, ends[2], strict=True):
        constraints.append((factor := scale()) * (row @ x) == factor * shifts[i])
    for k, i in enumerate(ends[3]):
        constraints.append(
            at_most(n.switched[k] @ x, shifts[i] - 1 + relief(n.switches[k], n.on_at[k]))
        )
    if n.boxed or n.either is not None:
        constraints += [stated[order] <= disguise.origin + BOX * disguise.units]
        constraints += [stated[order] >= disguise.origin - BOX * disguise.units]
    if n.ball is not None:
        room = relief(0, 1) if n.ball_is_switched else 0
        if n.ball_is_quadratic:
            constraints.append(at_most(cp.sum_squares(n.ball @ x), 2.25 + ROOM * room))
        else:
            constraints.append(at_most(cp.norm(n.ball @ x), 1.5 + room))
    if n.at_least_one:
        constraints.append(cp.sum(on) >= 1)
    if n.whole:
        constraints += [at_most(x[0], 2.5), at_most(-2.5, x[0])]
        constraints.append(x[0] == cp.Variable(integer=True, name="whole"))
    choices = []
    if n.either is not None:
        choices.append(coco_ros.Choice(*(at_most(row @ x, -1.0) for row in n.either)))
    if disguise.shuffled:
        constraints = [constraints[i] for i in rng.permutation(len(constraints))]

    cost = n.prices @ on + disguise.penalty * cp.sum(slack) + n.gradient @ x
    if len(n.curvature):
        cost += cp.sum_squares(n.curvature @ (x - target))
    if n.cost.endswith("norm"):
        cost += 2 * cp.norm(x - target, 1 if n.cost == "one-norm" else 2)
    elif n.cost != "strictly convex":
        cost += target @ x
    objective = cp.Minimize(disguise.cost_scale * cost)
    return coco_ros.Problem(objective, constraints, choices=choices)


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
        hard, soft, equal, switched = _shifts(n, case["shifts"])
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


def _violation(constraint):
    excess = constraint.expr.value
    return np.max(np.abs(excess) if isinstance(constraint, cp.constraints.Equality) else excess)


def false_claims(stated, choices, case, result, answer, scale):
    """What is untrue of a result. The tolerance is the promised gap and the reference's error."""
    if answer == np.inf:
        return ["a solution of an infeasible problem"] * result.solved
    tolerance, faults = 2e-6 * abs(answer) + 2e-7 * scale, []
    if result.status == "infeasible" or result.bound > answer + tolerance:
        faults.append("a bound above the optimum")
    if result.status == "optimal" and abs(result.cost - answer) > tolerance:
        faults.append("a false optimum")
    if result.solved:
        for leaf in stated.variables():
            leaf.save_value(result[leaf.name()])
        for leaf in stated.parameters():
            leaf.save_value(case[leaf.name()])
        if abs(stated.objective.value - result.cost) > tolerance and result.status == "optimal":
            faults.append("a cost that is not the solution's")
        broken = [_violation(constraint) for constraint in stated.constraints]
        broken += [min(_violation(c) for (c,) in one.alternatives) for one in choices]
        if max(broken) > 1e-6:
            faults.append(f"a constraint broken by {max(broken):.1e}")
    return faults


def trial(seed, name, cases):
    """Count one problem's outcomes, and list its false claims."""
    rng = np.random.default_rng([seed, DISGUISES.index(name)])
    numbers = draw_problem(rng)
    disguise = draw_disguise(rng, name, numbers.size)
    problem = state(rng, numbers, disguise)
    policy, counts, faults = coco_ros.compile(problem), Counter(), []
    reference, stated = (
        Reference(numbers, disguise.penalty),
        cp.Problem(problem.objective, problem.constraints),
    )
    for index in range(cases):
        case = draw_case(rng, numbers)
        try:
            answer = disguise.cost_scale * reference.optimum(case)
        except NoReferenceError:
            counts["no reference"] += 1
            continue
        case = {key: case[key] for key in policy.parameters}
        result = policy.solve(mode="exact", **case)
        counts[str(result.status)] += 1
        faults += [
            f"{name}, seed {seed}, case {index}: {fault}; the optimum is {answer}, {result}"
            for fault in false_claims(
                stated, problem.choices, case, result, answer, disguise.cost_scale
            )
        ]
    return counts, faults


def proven_share(counts):
    return (counts["optimal"] + counts["infeasible"]) / (counts.total() - counts["no reference"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2016)
    parser.add_argument("--cases", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1_000_000)
    options, total, wrong = parser.parse_args(), Counter(), 0
    for name in DISGUISES:
        counts = Counter()
        for seed in range(options.seed, options.seed + options.problems // len(DISGUISES)):
            found, faults = trial(seed, name, options.cases)
            counts, wrong = counts + found, wrong + len(faults)
            print(*faults, sep="\n", end="\n" * bool(faults))
        print(f"{name}: {dict(counts)}, {proven_share(counts):.3%} proven", flush=True)
        total += counts
    print(f"in all: {dict(total)}, {proven_share(total):.3%} proven, {wrong} false claims")
    sys.exit(wrong > 0 or proven_share(total) < 0.995)
