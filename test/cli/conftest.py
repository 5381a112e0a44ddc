import sys
from types import SimpleNamespace

import pytest

from coco_ros.cli.main import main


@pytest.fixture
def run_coco(monkeypatch, capsys, tmp_path):
    """Run the command in this process, in an empty folder. Gives `code`, `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["coco", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code, out=out, err=err)

    return run
