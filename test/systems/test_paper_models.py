"""The shipped benchmark models on the benchmark cases, checked against the stated physics."""

import json

import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.resources import resource_path
from coco_ros.systems.grasp.objects import cylinder

TOLERANCE = 1.1e-6

# Feasible, and of those within 0.1%.
LEARNED_TARGETS = {"cartpole": (0.998, 0.98), "freeflyer": (0.99, 0.90), "grasp": (1.0, 0.98)}


def check_cartpole(case, result):
    states, (u, left, right) = result["states"], result["controls"].T
    p, angle, speed, rate = states[:-1].T
    change = np.stack([speed, rate, 10 * angle + u, 20 * angle + u - left + right], axis=1)
    assert np.abs(states - np.vstack([case["x0"], states[:-1] + 0.05 * change])).max() < TOLERANCE
    assert (np.abs(states) <= np.array([0.5, np.pi / 8, 2, 1]) + TOLERANCE).all()
    assert np.abs(u).max() <= 2 + TOLERANCE
    for force, side in ((left, 1), (right, -1)):
        depth = side * (angle - p) - 0.5
        spring = 100 * depth + 30 * side * (rate - speed)
        off = (np.abs(force) <= TOLERANCE) & (np.minimum(depth, spring) <= TOLERANCE)
        on = (np.minimum(depth, force) >= -TOLERANCE) & (np.abs(force - spring) <= TOLERANCE)
        assert (off | on).all()
    return 10 * np.sum((states - case["goal"]) ** 2) + u @ u


def check_freeflyer(case, result):
    states, u = result["states"], result["controls"]
    position, velocity = states[:, :2], states[:, 2:]
    change = np.hstack([0.75 * velocity[:-1] + 0.75**2 / 2 * u, 0.75 * u])
    assert np.abs(states - np.vstack([case["x0"], states[:-1] + change])).max() < TOLERANCE
    assert np.linalg.norm(u, axis=1).max() <= 2 / 16.72 + TOLERANCE
    assert np.abs(velocity).max() <= 0.2 + TOLERANCE
    assert position.min() >= -TOLERANCE
    assert (position <= np.array([3.6576, 2.7432]) + TOLERANCE).all()
    outside = (np.repeat(position[1:], 2, axis=1)[:, None] - case["obstacles"]) * [-1, 1, -1, 1]
    assert outside.max(axis=2).min() >= -TOLERANCE
    return np.sum((states - case["goal"]) ** 2 @ [2, 2, 1, 1]) + 0.1 * np.sum(u**2)


def check_grasp(case, result, body=cylinder()):  # noqa: B008
    forces, reaches = result["forces"], result["reaches"]
    assert len(result["contacts"]) <= 4
    assert np.abs(np.delete(forces, result["contacts"], axis=1)).max() <= TOLERANCE
    pressing = np.sum(forces * body.normals, axis=2)
    sliding = np.linalg.norm(forces - pressing[..., None] * body.normals, axis=2)
    assert pressing.max() <= 1 + TOLERANCE
    assert (sliding <= 0.1 * pressing + TOLERANCE).all()
    wrenches = np.concatenate([forces, np.cross(body.points, forces)], axis=2).sum(axis=1)
    assert (
        np.abs(wrenches - reaches[:, None] * np.vstack([np.eye(6), -np.eye(6)])).max() < TOLERANCE
    )
    return reaches @ case["weights"]


CHECKS = {"cartpole": check_cartpole, "freeflyer": check_freeflyer, "grasp": check_grasp}


@pytest.mark.parametrize("mode", ["learned", "fast", "exact"])
@pytest.mark.parametrize("system", CHECKS)
def test_quality_on_the_benchmark_cases(system, mode):
    policy = coco_ros.load(f"{system}-paper")
    sign, gaps, count = policy.program.sign, [], 0
    for line in resource_path("cases", f"{system}-paper.jsonl").read_text().splitlines():
        case = json.loads(line)
        optimum = case.pop("optimum")
        result = policy.solve(mode=mode, **case)
        if optimum is None:
            assert result.status == ("unsolved" if mode == "learned" else "infeasible")
            continue
        count += 1
        assert result.status != "infeasible"
        assert mode != "exact" or result.status == "optimal"
        assert sign * (result.bound - optimum) <= 5e-5 * abs(optimum)
        if result.solved:
            assert CHECKS[system](case, result) == pytest.approx(result.cost, rel=1e-9)
            gaps.append(sign * (result.cost - optimum) / abs(optimum))
            assert gaps[-1] >= -5e-5
            assert result.status != "optimal" or gaps[-1] <= 5e-5
    feasible, near = LEARNED_TARGETS[system] if mode == "learned" else (1.0, 0.995)
    assert len(gaps) / count >= feasible
    assert np.mean(np.array(gaps) <= 1e-3) >= near
