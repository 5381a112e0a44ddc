from pathlib import Path

import pytest

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.storage.cases import parse_case
from coco_ros.runtime.storage.model_file import read_model

PROGRAM = read_model(Path(__file__).parent / "released" / "v1-catalogue.coco").program


def test_true_and_false_are_numbers_for_a_parameter():
    assert parse_case(PROGRAM, '{"prices": [true, false, 2], "optimum": 1}').tolist() == [1, 0, 2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"price": [1, 1, 1]}', "'price'; did you mean prices"),
        ('{"prices": [1, 1, 1], "optimun": 2}', "did you mean optimum"),
        ('{"prices": [1, 1, 1], "weather": 2}', "'weather'; .* takes prices"),
    ],
)
def test_an_unknown_name_gets_a_hint(line, cause):
    with pytest.raises(ParameterError, match=cause):
        parse_case(PROGRAM, line)
