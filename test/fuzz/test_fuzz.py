import json
import subprocess
import sys
from pathlib import Path


def test_every_changed_file_gives_a_clear_error_or_a_valid_result():
    script = Path(__file__).with_name("fuzz.py")
    done = subprocess.run(
        [sys.executable, script, "--count=1200", "--seconds=inf"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    counts = json.loads(done.stdout).values()
    assert sum(sum(count.values()) for count in counts) == 1200
    # Otherwise the changes are too gentle or too rough to show anything.
    assert all(count["valid"] and count["refused"] for count in counts)
