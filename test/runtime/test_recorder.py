import json
from pathlib import Path

import numpy as np
import pytest

import coco_ros
from coco_ros.runtime import recorder
from coco_ros.runtime.recorder import load_recording

CASES = Path(__file__).parents[1] / "cases"
UNTRAINED = CASES / "detour-v1" / "base.coco"


def test_only_misses_are_recorded_and_a_repeat_only_once(tmp_path):
    path = tmp_path / "new" / "misses.jsonl"
    policy = load_recording(UNTRAINED, path)
    policy.solve(start=[2.0, 0.0], limit=3)  # the relaxation solves it
    policy.solve(start=[0.0, 0.0], limit=0.5)  # infeasible
    for _ in range(2):
        assert policy.solve(start=np.array([0.1, 1 / 3]), limit=2).source == "search"
    policy.solve(start=[0.2, 0.0], limit=2, deadline=0)
    assert [json.loads(line) for line in path.read_text().splitlines()] == [
        {"start": [0.1, 1 / 3], "limit": 2},
        {"start": [0.2, 0.0], "limit": 2},
    ]


def test_recording_goes_on_after_a_line_that_was_cut_short(tmp_path):
    path = tmp_path / "misses.jsonl"
    path.write_text('{"start": [0.')
    load_recording(UNTRAINED, path).solve(start=[0.1, 0], limit=2)
    assert json.loads(path.read_text().splitlines()[1])["start"] == [0.1, 0]


def test_an_unwritable_path_is_refused_at_once(tmp_path):
    with pytest.raises(coco_ros.CocoError, match="cannot record"):
        load_recording(UNTRAINED, tmp_path)


def test_a_full_file_ends_the_recording_and_not_the_solving(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "MAX_TEXT_BYTES", 60)
    path = tmp_path / "misses.jsonl"
    policy = load_recording(UNTRAINED, path)
    assert all(policy.solve(start=[x, 0], limit=2).solved for x in (0.1, 0.2, 0.3))
    assert len(path.read_text().splitlines()) == 1
    assert caplog.text.count("stopped recording") == 1
