"""Small random mixed-integer problems, stated in ways that must not change their answers.

The answers come from Clarabel on the plain numbers, trying every assignment, so they share no
code with the package. As a script, this makes the long run of docs/proofs.md.
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from enumeration import BOX, ROOM, NoReferenceError, Reference, split_shifts

import coco_ros
from coco_ros.runtime.kernel.convex import slots

DISGUISES = ("plain", "units", "origin", "cost scale", "penalty", "big-M", "order", "all")
COSTS = ("strictly convex", "singular", "linear", "tiny square", "one-norm", "two-norm")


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
    ends = split_shifts(n, np.arange(shifts.size))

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
    parser.add_argument("--sparse", action="store_true", help="as if the problems were large")
    options, total, wrong = parser.parse_args(), Counter(), 0
    slots.MAX_DIRECTIONS *= not options.sparse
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
