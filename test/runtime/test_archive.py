import io
import zipfile

import numpy as np
import pytest

from coco_ros.runtime.errors import FileError
from coco_ros.runtime.storage.archive import read_archive, write_archive

HEADER = '{"format": "test", "version": 1}'


def npy(descr, shape, data=b""):
    stream = io.BytesIO()
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + data


def test_an_array_keeps_its_values_in_any_order_of_bytes_and_axes(tmp_path):
    array = np.asfortranarray(np.arange(6).reshape(2, 3), dtype=">f8")
    write_archive(tmp_path / "a", "test", 1, {}, {"a": array})
    read = read_archive(tmp_path / "a", "test", 1)[1]["a"]
    assert (read.tolist(), read.dtype) == (array.tolist(), np.float64)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"header.json": HEADER[:-1] + ',\n"version": 1}'}, "line 2: .*'version' is given twice"),
        ({"header.json": HEADER.replace("1", "true")}, "version"),
        ({"header.json": HEADER + " " * (33 << 20)}, "limit of 32 MB"),
        ({"a.npy": npy("<f8", (10**12,))}, "a.npy is not a whole array"),
        ({"a.npy": npy("|O", (1,), bytes(8))}, "a.npy is not a whole array"),
        ({"a.npy": npy("<f8", (1,), bytes(8)).replace(b"}", b"(")}, "damaged"),
        ({str(name): "" for name in range(1000)}, "limit of 1,000"),
    ],
    ids=range(7),
)
def test_a_faulty_archive_is_refused(tmp_path, members, cause):
    with zipfile.ZipFile(tmp_path / "a", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in ({"header.json": HEADER} | members).items():
            archive.writestr(name, content)
    with pytest.raises(FileError, match=cause):
        read_archive(tmp_path / "a", "test", 1)
