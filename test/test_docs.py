"""Every Python sample in the manual runs. A page's samples share their names, in order."""

import json
import re
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import coco_ros
from coco_ros.cli.main import app
from coco_ros.runtime.storage.files import read_document

ROOT = Path(__file__).parents[1]


def samples(page):
    """Each sample, padded so that a traceback gives its line on the page."""
    text = page.read_text()
    for match in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


PAGES = [page for page in [*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")] if any(samples(page))]
PAGES.remove(ROOT / "docs" / "own-robot.md")  # test_tutorial.py runs all of that page


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_the_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for folder in ("config", "examples", "resource"):
        Path(folder).symlink_to(ROOT / folder)
    names, saved = {"__name__": "__main__"}, []
    for sample in samples(page):
        exec(compile(sample, page, "exec"), names)
        # The reader saves a sample that starts with its file name, and trains it by command.
        if heading := re.match(r"\s*# (\w+)\.py\n", sample):
            saved.append(name := heading[1])
            Path(f"{name}.py").write_text(sample)
            coco_ros.generate(f"{name}.py", f"out/data/{name}", cases=200, workers=1)
            coco_ros.train(f"out/data/{name}", f"out/{name}.coco", steps=100)
    for name in saved:
        sys.modules.pop(name, None)


def test_the_first_flight_reaches_its_goal(tmp_path):
    page = (ROOT / "docs" / "first-flight.md").read_text()
    (tmp_path / "room.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert read_document(tmp_path / "room.yaml") == read_document(ROOT / "examples" / "room.yaml")
    commands = re.findall(r"^coco (simulate .*)", page, re.MULTILINE)
    assert len(commands) == 2
    for command in commands:
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(tmp_path)
            result = CliRunner().invoke(app, [*command.split(), "--log", "log.jsonl"])
        assert result.exit_code == 0
        assert json.loads((tmp_path / "log.jsonl").read_text())["outcome"] == "reached"
