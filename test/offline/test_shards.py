from pathlib import Path

import numpy as np
import pytest

from coco_ros.offline.data.shards import FORMAT, VERSION, read_shard
from coco_ros.runtime.errors import FileError
from coco_ros.runtime.storage.archive import read_archive, write_archive
from coco_ros.runtime.storage.model_file import read_model

FOLDER = Path(__file__).parents[1] / "cases" / "detour-v1"


@pytest.mark.parametrize(
    ("name", "value"),
    [("parameters", np.nan), ("parameters", 1e13), ("allowed", 0), ("allowed", 255), ("chosen", 4)],
)
def test_a_value_that_training_cannot_use_is_refused(tmp_path, name, value):
    header, arrays = read_archive(FOLDER / "sampled-000000000-000000020.shard", FORMAT, VERSION)
    arrays[name].flat[0] = value
    write_archive(tmp_path / "bad.shard", FORMAT, VERSION, header, arrays)
    with pytest.raises(FileError, match=r"bad\.shard .* damaged"):
        read_shard(tmp_path / "bad.shard", read_model(FOLDER / "base.coco").program)
