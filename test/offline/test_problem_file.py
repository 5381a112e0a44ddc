import numpy as np
import pytest

import coco_ros
from coco_ros.offline.problem_file import read_problem
from coco_ros.runtime.model import Model

MODEL = """\
import cvxpy as cp
want = cp.Parameter()
x, on = cp.Variable(), cp.Variable(boolean=True)
parts = cp.Minimize(cp.square(x - want) + on), [x >= 0, x <= 10 * on]
"""
PROBLEM = "problem = cp.Problem(*parts)\n"
SAMPLER = "def sample(rng): return {'want': rng.uniform(0, 3)}\n"


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "mine.py").write_text(text, encoding=encoding)
        return tmp_path / "mine.py"

    return write


@pytest.mark.parametrize(
    "ending",
    [
        PROBLEM + SAMPLER + "other = cp.Problem(cp.Minimize(x))",
        "prob = alias = cp.Problem(*parts)\n" + SAMPLER.replace("sample", "sample_parameters"),
        "def build(horizon=3): return cp.Problem(*parts)\n" + SAMPLER.replace("sample", "sampler"),
        "def make_problem(): return cp.Problem(*parts), x\n" + SAMPLER.replace("sample", "draw"),
        "import coco_ros\nmine = coco_ros.Problem(*parts)\n" + SAMPLER,
        PROBLEM + SAMPLER + "if __name__ == '__main__': raise SystemExit(3)",
    ],
)
def test_the_problem_is_found_as_people_write_it_and_takes_its_names(write, ending):
    problem = read_problem(write(MODEL + ending))
    result = coco_ros.Policy(Model(problem.compile())).solve(want=2.0, mode="exact")
    assert (result.cost, result["x"], result["on"]) == pytest.approx((1, 2, 1), abs=1e-5)
    assert problem.name == "mine"
    assert list(problem.sampler(np.random.default_rng(0))) == ["want"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(write, encoding):
    text = (MODEL + PROBLEM + SAMPLER).replace("\n", "\r\n")
    assert read_problem(write(text, encoding)).compile().parameters == {"want": ()}


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("x = = 1", r"mine.py, line 5: SyntaxError"),
        ("\nbad = cp.Variable(2) + cp.Variable(3)", r"mine.py, line 6: ValueError"),
        ("import absent_module", r"line 5: ModuleNotFoundError"),
        ("raise SystemExit(2)", r"line 5: SystemExit"),
        ("def build():\n    return undefined", r"line 6: NameError"),
        (SAMPLER, "mine.py: no problem found"),
        ("a, b = cp.Problem(*parts), cp.Problem(*parts)", r"several problems \(a, b\)"),
        (PROBLEM + "draw_a = draw_b = lambda rng: {}", "several samplers"),
        (PROBLEM + "def sample(rng):\n    return rng.uniform(size=-1)", "line 7: ValueError"),
        ("problem = cp.Problem(parts[0], [x >= 0, x**2 >= on])", r"constraints\[1\].*not convex"),
        (
            "problem = cp.Problem(parts[0], [cp.exp(x) <= on])",
            r"constraints\[0\].*exponential cone",
        ),
        ("problem = cp.Problem(cp.Minimize(x), [x >= want])", "nothing to learn"),
    ],
)
def test_a_mistake_gets_one_line_that_says_where(write, tmp_path, ending, cause):
    with pytest.raises(coco_ros.CocoError, match=cause) as error:
        coco_ros.generate(write(MODEL + ending), tmp_path / "data", cases=10, workers=1)
    assert "\n" not in str(error.value)
