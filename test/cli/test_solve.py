import json
import subprocess
import sys
from pathlib import Path

import pytest

MODEL = Path(__file__).parents[1] / "cases" / "detour-v1" / "base.coco"
GOOD = '{"start": [0.5, 0], "limit": 2, "optimum": 0.25}'
INFEASIBLE = '{"start": [0.5, 0], "limit": 0.9, "optimum": null}'


def strict(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


@pytest.fixture
def solve(run_coco):
    def run(*lines, options=(), encoding="utf-8"):
        Path("cases.jsonl").write_text("\n".join(lines), encoding=encoding)
        return run_coco("solve", MODEL, "cases.jsonl", *options)

    return run


def test_each_line_gets_strict_json_even_when_infeasible(solve):
    done = solve(GOOD, INFEASIBLE)
    solved, infeasible = strict(done.out)
    assert (done.code, done.err) == (0, "")
    assert solved["cost"] == pytest.approx(0.25)
    assert solved["point"] == pytest.approx([1, 0], abs=1e-6)
    assert (infeasible["status"], infeasible["cost"]) == ("infeasible", None)
    assert "point" not in infeasible


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"start": [0.5, 0], "lim', "not valid JSON"),
        ("[1, 2]", "not a JSON object"),
        ('{"start": [0.5], "limit": 2}', "'start' has shape"),
        ('{"start": [NaN, 0], "limit": 2}', "'start' holds NaN"),
        ('{"start": ["0.5", 0], "limit": 2}', "'start' must be real numbers"),
        ('{"start": [0.5, 0]}', "missing parameter 'limit'"),
        ('{"start": [0.5, 0], "limit": 2, "mode": "exact"}', "unknown parameter 'mode'"),
        ('{"start": [0.5, 0], "limit": -1}', "'limit' must satisfy"),
    ],
)
def test_a_bad_line_is_reported_by_number_and_the_others_are_solved(solve, line, cause):
    done = solve(GOOD, "", line, GOOD)
    first, bad, last = strict(done.out)
    assert done.code == 1
    assert done.err.count("\n") == 1 and "line 3" in done.err and cause in done.err
    assert (bad["line"], bad["status"]) == (3, "error")
    assert first["cost"] == last["cost"] == pytest.approx(0.25)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_gives_the_same_result(solve, encoding):
    (result,) = strict(solve(GOOD + "\r", "\r", encoding=encoding).out)
    assert result["cost"] == pytest.approx(0.25)


@pytest.mark.parametrize("options", [["--mode", "learned"], ["--deadline", "0"]])
def test_mode_and_deadline_reach_the_solver(solve, options):
    (result,) = strict(solve(GOOD, options=options).out)
    assert (result["status"], result["cost"]) == ("unsolved", None)


def test_an_empty_file_and_a_bad_deadline_are_refused(solve):
    assert "holds no cases" in solve("").err
    assert "--deadline" in solve(GOOD, options=["--deadline", "nan"]).err


def test_solving_from_a_pipe_imports_only_the_runtime():
    heavy = ["cvxpy", "torch", "rclpy", "loky", "matplotlib", "coco_ros.offline"]
    script = f"import sys; sys.modules.update(dict.fromkeys({heavy}))\n"
    script += "from coco_ros.cli.main import main; main()"
    command = [sys.executable, "-c", script, "solve", MODEL, "-"]
    done = subprocess.run(command, input=GOOD, text=True, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert strict(done.stdout)[0]["cost"] == pytest.approx(0.25)
