"""The script that CMake installs for each program, when its import does not finish."""

import subprocess
import sys
from pathlib import Path

import pytest

TEMPLATE = Path(__file__).parents[3] / "cmake" / "executable.in"
INTERRUPTED = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.raise_signal(signal.SIGINT)
"""


@pytest.mark.parametrize(
    ("source", "status", "complaint"),
    [
        (INTERRUPTED, 130, ""),
        ("import absent", 1, "node cannot start: No module named 'absent'"),
    ],
    ids=["interrupted", "a module is missing"],
)
def test_it_ends_without_a_traceback(tmp_path, source, status, complaint):
    (tmp_path / "program.py").write_text(source)
    script = TEMPLATE.read_text().replace("@module@", "program").replace("@name@", "node")
    ended = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stderr.partition(";")[0]) == (status, complaint)
