"""The container of model files and data sets: a zip of NumPy arrays and a JSON header."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import FileError
from coco_ros.runtime.files import atomic_path, read_bytes

MAX_ARCHIVE_BYTES = 512 << 20

Arrays = dict[str, NDArray[Any]]


def write_archive(
    path: str | Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    """Write atomically. The same content gives the same bytes."""
    members = {"header.json": json.dumps({"format": kind, "version": version, **header}).encode()}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


def read_archive(path: str | Path, kind: str, newest: int) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays. Raises FileError for a foreign, damaged or newer file."""
    data = read_bytes(path, MAX_ARCHIVE_BYTES)
    foreign = FileError(f"{path} is not a {kind} file; give a file that coco wrote as one")
    if not b"PK\3\4".startswith(data[:4]):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "header.json" not in archive.namelist():
                raise foreign
            if sum(member.file_size for member in archive.infolist()) > MAX_ARCHIVE_BYTES:
                raise FileError(f"{path} unpacks to over {MAX_ARCHIVE_BYTES >> 20} MB, the limit")
            header = json.loads(archive.read("header.json"))
            if not isinstance(header, dict) or header.get("format") != kind:
                raise foreign
            if header["version"] > newest:
                raise FileError(
                    f"{path} has format version {header['version']}, newer than this coco_ros "
                    f"reads ({newest}); upgrade coco_ros"
                )
            return header, {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.endswith(".npy")
            }
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        MemoryError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise damaged(path, error) from None


def damaged(path: str | Path, cause: Exception) -> FileError:
    return FileError(f"{path} is truncated or damaged ({cause}); copy it or make it again")
