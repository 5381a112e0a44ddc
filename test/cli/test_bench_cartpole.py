import json
import re

from typer.testing import CliRunner

from coco_ros.cli.main import app
from coco_ros.systems.cartpole.runs import DEMO_START


def test_it_times_each_source_and_draws_the_comparison(tmp_path):
    runs, picture = tmp_path / "runs.jsonl", tmp_path / "both.png"
    runs.write_text("\n".join(json.dumps({"start": s}) for s in (DEMO_START, [0, 0.6, 0, 0])))
    arguments = ["bench", "cartpole-steps", str(runs), "--picture", str(picture)]
    output = CliRunner().invoke(app, arguments, catch_exceptions=False).output
    steps = {name: int(count) for name, count in re.findall(r"([a-z]+) +\| +(\d+) \|", output)}
    assert steps.pop("all") == sum(steps.values())
    assert {"learned", "lqr", "fallback", "fallen"} <= set(steps)
    assert "1 of 2 runs settled" in output
    assert "Saturated LQR: 0 of 2" in output and "Contact MPC: 1 of 2" in output
    assert picture.exists()
