import pytest

from coco_ros.offline.recipe import read_recipe
from coco_ros.runtime.errors import FileError


def read(tmp_path, text, **options):
    (tmp_path / "r.yaml").write_text(text)
    return read_recipe(tmp_path / "r.yaml", "train", options)


def test_a_recipe_reads_as_it_was_typed(tmp_path):
    recipe = read(tmp_path, "generate:\ntrain: {seed: 010, focus: yes, hidden: [8,8]}", steps=30)
    train = recipe.train
    assert (train.seed, train.focus, train.hidden, train.steps) == (10, True, (8, 8), 30)
    assert recipe.generate.cases is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("train: {seed: true}", "train.seed"),
        ("train: {hidden: [8, yes]}", "train.hidden.1"),
        ("generate: {time_limit: 1:30}", "generate.time_limit"),
        ("generate: {time_limit: 1,5}", "decimal point"),
        ("generate:\n  cases: 40,000", "leave out the comma"),
        ("train: {step: 30}", "did you mean steps"),
        ("training: {steps: 30}", "did you mean train"),
        ("train:\nsteps: 30", "put it under train"),
        ("train: {cases: 30}", "put it under generate"),
        ("train: 0", "train: should hold keys"),
        ("train:\n  steps:", "train.steps: is empty"),
    ],
)
def test_a_slip_in_a_recipe_is_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, text)
