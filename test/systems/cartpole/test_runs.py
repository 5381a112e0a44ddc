import pytest

from coco_ros.runtime.errors import FileError
from coco_ros.systems.cartpole.runs import is_settled, read_runs


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("run.yaml", b"start: [0, 1e-1, -1, 0.5]\r\n"),
        ("run.json", '{\n"start": [0, 0.1, -1, 0.5]\n}'.encode("utf-16")),
        ("runs.JSONL", '\n{"start": [0.0, 0.1, -1.0, 0.5]}\n\n'.encode("utf-8-sig")),
    ],
)
def test_every_form_gives_the_same_run(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    (run,) = read_runs(tmp_path / name)
    assert (run.start, run.duration) == ((0, 0.1, -1, 0.5), 10)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"start": [0, 0, 0]}', "start.3"),
        ('{"start": [0, NaN, 0, 0]}', "start.1"),
        ('{"start": [2, 0, 0, 0]}', "0.9"),
        ('{"start": [0, 0, 0, 0], "durration": 1}', "durration"),
        ('{"start": ', "not valid JSON"),
        ('{"start": [0, true, 0, 0]}', "start.1"),
        ('{"strat": [0, 0, 0, 0]}', "did you mean start"),
        ('{"start": [0, 0, 0, 0], "start": [0, 0, 0, 0]}', "'start' is given twice"),
    ],
)
def test_a_bad_run_is_named_by_its_line(tmp_path, line, cause):
    path = tmp_path / "runs.jsonl"
    path.write_text('{"start": [0, 0, 0, 0]}\n\n' + line)
    with pytest.raises(FileError, match=f"line 3: .*{cause}"):
        read_runs(path)


@pytest.mark.parametrize("name", ["empty.jsonl", "empty.yaml"])
def test_an_empty_file_is_refused(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(FileError, match=name):
        read_runs(tmp_path / name)


def test_settled_means_every_entry_is_small():
    assert is_settled([0.049, -0.049, 0, 0])
    assert not is_settled([0, 0, 0, -0.051])
    assert not is_settled([0, 0, float("nan"), 0])
