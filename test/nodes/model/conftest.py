import cvxpy as cp
import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.storage.model_file import save_model


@pytest.fixture(scope="session")
def mirror(tmp_path_factory):
    """A model file whose outputs show its parameters. It is infeasible for a `gain` above 5."""
    state, rows = cp.Parameter(4, name="state"), cp.Parameter((3, 2), name="rows")
    gain = cp.Parameter(name="gain", nonneg=True)
    u, x = cp.Variable(4, name="u"), cp.Variable((3, 2), name="x")
    gear = cp.Variable(name="gear", integer=True, bounds=[0, 5])
    on = cp.Variable(4, name="on", boolean=True)
    problem = coco_ros.Problem(
        cp.Minimize(gear + cp.sum_squares(on - state) + np.arange(4) @ on / 1e3),
        [u == state, x == rows, gear >= gain],
        outputs={"u": u, "x": x, "gear": gear, "on": on, "lit": coco_ros.Indices(on)},
    )
    path = tmp_path_factory.mktemp("models") / "it's: a #mirror.coco"
    save_model(coco_ros.compile(problem).model, path)
    return path
