"""The container of model files and data sets: a zip of NumPy arrays and a JSON header."""

import io
import json
import math
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import FileError, TextError
from coco_ros.runtime.storage.files import MAX_RECORD_BYTES, atomic_path, read_bytes
from coco_ros.runtime.storage.strict_json import parse_json

MAX_ARCHIVE_BYTES = 512 << 20
MAX_MEMBERS = 1000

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
    if len(members["header.json"]) > MAX_RECORD_BYTES:
        raise FileError(
            f"cannot write {path}: the header is over {MAX_RECORD_BYTES >> 20} MB; cut the metadata"
        )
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
            _check_members(path, archive)
            header = parse_json(_unpack(archive, "header.json").decode("utf-8-sig"))
            if not isinstance(header, dict) or header.get("format") != kind:
                raise foreign
            if type(header["version"]) is not int or header["version"] < 1:
                raise ValueError("inconsistent version")
            if header["version"] > newest:
                raise FileError(
                    f"{path} has format version {header['version']}, newer than this coco_ros "
                    f"reads ({newest}); upgrade coco_ros"
                )
            return header, {
                name.removesuffix(".npy"): _as_array(name, _unpack(archive, name))
                for name in archive.namelist()
                if name.endswith(".npy")
            }
    except TextError as error:
        raise damaged(path, ValueError(f"header.json, line {error.line}: {error}")) from None
    except FileError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for broken bytes
        raise damaged(path, error) from None


def _check_members(path: str | Path, archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_ARCHIVE_BYTES:
        raise FileError(f"{path} unpacks to over {MAX_ARCHIVE_BYTES >> 20} MB, the limit")
    if archive.getinfo("header.json").file_size > MAX_RECORD_BYTES:
        raise ValueError(f"its header is over the limit of {MAX_RECORD_BYTES >> 20} MB")
    if len(members) > MAX_MEMBERS:
        raise ValueError(f"its members are over the limit of {MAX_MEMBERS:,}")
    if len(set(archive.namelist())) < len(members):
        raise ValueError("a member is there twice")
    # zipfile cannot stop the other methods at a size.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("not packed with deflate")


def _unpack(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the member's stated size, whatever its data expands to."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _as_array(name: str, data: bytes) -> NDArray[Any]:
    """Real numbers or flags. The stated shape is checked before any memory is taken for it."""
    stream, npy = io.BytesIO(data), np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy remarks on odd headers
        shape, by_column, dtype = (
            npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        )(stream)
    size = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biuf" or size != len(data) - stream.tell():
        raise ValueError(f"{name} is not a whole array of numbers")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    array = flat.reshape(shape, order="F" if by_column else "C")
    return array.astype(dtype.newbyteorder("="), order="C")


def damaged(path: str | Path, cause: Exception) -> FileError:
    detail = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause)
    detail = " ".join(detail[:200].split())
    return FileError(f"{path} is truncated or damaged ({detail}); copy it or make it again")
