import pytest
import yaml

from coco_ros.runtime.errors import FileError
from coco_ros.runtime.storage.files import numbered_lines, parse_record, read_document

BOMB = "a0: &a0 [1, 1, 1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(20)
)


@pytest.fixture(params=["libyaml", "python"])
def read(request, tmp_path, monkeypatch):
    if request.param == "python":
        monkeypatch.delattr(yaml, "CSafeLoader", raising=False)

    def read(content):
        (tmp_path / "d").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_document(tmp_path / "d")

    return read


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("010", 10),
        ("-08", -8),
        ("!!int 010", 10),
        ("1_000", 1000),
        ("0x1F", 31),
        ("-.5", -0.5),
        ("1e-3", 0.001),
        ("-.inf", float("-inf")),
        ("1:30", "1:30"),
        ("yes", "yes"),
        ("True", True),
        ("'010'", "010"),
        ("2024-01-02", "2024-01-02"),
        ("", None),
        ("[010,020]", [10, 20]),
        ("[1,2, 3,4]", [1, 2, 3, 4]),
    ],
)
def test_a_value_means_what_it_looks_like(read, text, value):
    found = read(f"a: {text}\n")["a"]
    assert found == value
    assert isinstance(found, type(value))


def test_a_merged_key_may_be_overridden(read):
    text = "a: &a {x: 1, y: 1}\nb: &b {x: 2, z: 2}\nc: {y: 3, <<: [*a, *b]}\n"
    assert read(text)["c"] == {"x": 1, "y": 3, "z": 2}


def test_a_legacy_byte_in_a_comment_does_no_harm(read):
    assert read("a: Zoë # 45".encode() + b"\xb0 \x85\nb: 1") == {"a": "Zoë", "b": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: 1\nb: 2\n'a': 3", "line 3: the key 'a' is given twice"),
        ("a:\n  - {b: 1,\n     b: 1}", "line 3: the key 'b'"),
        ('{"a": {"b": "}"},\n"b": 1,\n"\\u0061": 2}', "line 3: the key 'a'"),
        ("a: 1\nb: [1,05]", "line 2: 1,05 .* decimal point"),
        (b"a: 1\nb: Zo\xeb", "line 2: .*UTF-8"),
        (b'{"b": "Zo\xeb"}', "line 1: .*UTF-8"),
        ("a: 1\n---\na: 2", "line 3: a second document"),
        ("a: !!python/name:os.sep ''", "tag"),
        ("a: &a [*a]", "alias"),
        (BOMB, "aliases written out"),
        ("[" * 100_000, "nest"),
        ("a:\n\t- 1", "line 2: .*tabs"),
        ("a: 1\nb:\xa02\nc: 3", "no-break space"),
        ("a: 1\nb: \x01", "line 2: .*control character"),
    ],
    ids=range(14),
)
def test_a_doubtful_document_is_refused_with_its_line(read, content, cause):
    with pytest.raises(FileError, match=cause):
        read(content)


def test_a_line_of_json_may_not_repeat_a_key():
    with pytest.raises(FileError, match="'x0' is given twice"):
        parse_record('{"x0": 1, "goal": 2, "x0": 3}')


def test_blank_lines_are_counted(tmp_path):
    (tmp_path / "lines").write_bytes(b"\n a b \r\n\t\n\nc\nd")
    assert list(numbered_lines(tmp_path / "lines")) == [(2, "a b"), (5, "c"), (6, "d")]
