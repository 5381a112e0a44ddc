import pytest

from coco_ros import CocoError
from coco_ros.runtime.storage.files import atomic_path, read_document, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_document_reads_alike_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "settings.yaml"
    path.write_bytes("\r\nstep: 1e-3\r\n\r\nname: Zoë\r\n".encode(encoding))
    assert read_document(path) == {"step": 0.001, "name": "Zoë"}


def test_a_file_over_the_limit_is_refused(tmp_path):
    (tmp_path / "long.txt").write_bytes(b"x" * (2 << 20))
    with pytest.raises(CocoError, match="limit of 1 MB"):
        read_text(tmp_path / "long.txt", 1 << 20)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "model.coco"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
