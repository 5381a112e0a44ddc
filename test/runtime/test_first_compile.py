import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import coco_ros
from coco_ros.modeling import coefficients
from coco_ros.runtime.kernel import entry
from coco_ros.runtime.kernel.plumbing import intake


def start(script, cache):
    # A background job inherits an ignored SIGINT.
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", f"{handler}\n{script}"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_ends_the_first_compile_and_its_child(tmp_path, number):
    with start("import coco_ros; coco_ros.load('cartpole-paper')", tmp_path) as process:
        assert "compiling the solver" in process.stderr.readline()
        while not (children := psutil.Process(process.pid).children()):
            assert process.poll() is None
        process.send_signal(number)
        process.communicate()
    assert process.returncode == -number
    # A child that went on would end too, but only once it had filled the cache.
    while not all(map(has_ended, children)):
        time.sleep(0.05)
    assert not list(tmp_path.rglob("*.nbc"))


def test_only_the_first_start_compiles(tmp_path):
    script = "from coco_ros.runtime.formulas import evaluator; evaluator()"
    first, second = (start(script, tmp_path).communicate()[1] for _ in range(2))
    assert "compiling the formulas" in first and second == ""


def test_an_interpreter_with_another_layout_takes_the_plain_way_in(monkeypatch):
    assert intake.is_readable()
    monkeypatch.setattr(intake, "_STRIDES", intake._STRIDES + 1)
    assert not intake.is_readable()
    monkeypatch.setattr("coco_ros.runtime.policy.intake_entry", entry.intake_entry.__wrapped__)
    policy, case = coco_ros.load("cartpole-paper"), {"x0": np.full(4, 0.01), "goal": np.zeros(4)}
    assert not policy._take(policy._intake, id(case))
    assert policy.solve(**case)["states"][0] == pytest.approx(case["x0"])


def test_a_cvxpy_that_lays_its_coefficients_out_otherwise_is_refused(monkeypatch):
    read = coefficients.read_coefficients
    monkeypatch.setattr(coefficients, "read_coefficients", lambda *given: read(*given)[::-1])
    with pytest.raises(coco_ros.CocoError, match="cannot read CVXPY"):
        coefficients.check_cvxpy.__wrapped__()
