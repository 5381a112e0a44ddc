import json

import pytest


@pytest.fixture
def scene(tmp_path):
    path = tmp_path / "my: scene #1.json"
    run = {"workspace": [0, 4, 0, 3], "start": [1, 1], "goal": [3, 2], "obstacles": []}
    path.write_text(json.dumps(run | {"robot_radius": 0.1}))
    return str(path)
