"""Triangles from OBJ, STL and PLY, through trimesh.

Its parsers get bytes in memory with nothing but geometry left in them, so a file cannot name
another file or an address. They also take a broken file for a smaller one, hence the checks here.
"""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import FileError, ParameterError, UnavailableError
from coco_ros.runtime.program import MAX_MAGNITUDE
from coco_ros.runtime.storage.files import read_bytes, read_text

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

SUFFIXES = (".obj", ".stl", ".ply")
MAX_BYTES = 128 << 20
MAX_ELEMENTS = 1_000_000

_PLY_BYTES = {"char": 1, "short": 2, "int": 4, "float": 4, "double": 8}
_PLY_BYTES |= {"int8": 1, "int16": 2, "int32": 4, "float32": 4, "float64": 8}


class Mesh(NamedTuple):
    """A point cloud has no faces. Only PLY gives its vertices' normals."""

    vertices: Array
    faces: Indices
    normals: Array | None = None


def read_mesh(path: Path) -> Mesh:
    """Raises FileError, or UnavailableError without trimesh."""
    try:
        from trimesh.exchange import obj, ply, stl
    except ImportError:
        raise UnavailableError("a mesh needs trimesh: pip install '.[training]'") from None
    kind = path.suffix[1:].upper()
    readers: dict[str, tuple[Callable[[Path, bytes], bytes], Any]] = {
        "OBJ": (_clean_obj, obj.load_obj),
        "STL": (_clean_stl, stl.load_stl),
        "PLY": (_clean_ply, partial(ply.load_ply, fix_texture=False)),
    }
    clean, parse = readers[kind]
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"version https://git-lfs"):
        raise FileError(f"{path} is a Git LFS pointer and no mesh; run git lfs pull")
    try:
        with warnings.catch_warnings():
            # Older NumPy only warns of a word among numbers.
            warnings.filterwarnings("error", "string or file could not be read")
            warnings.simplefilter("ignore", RuntimeWarning)
            mesh = _joined(parse(io.BytesIO(clean(path, data))))
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None
    except FileError:
        raise
    except Exception:  # The parsers fail with whatever a bad value happens to cause.
        raise FileError(f"{path} is damaged, or is not {kind}; export it again") from None
    if not len(mesh.vertices):
        raise FileError(f"{path} holds no {kind} geometry; export the object again")
    if not np.abs(mesh.vertices).max() <= MAX_MAGNITUDE:
        raise FileError(f"{path}: a vertex is not finite, or is over 1e12; delete it")
    return mesh


def _joined(loaded: dict[str, Any]) -> Mesh:
    """One mesh of the file's parts, with each polygon as a fan of triangles."""
    parts = list(loaded["geometry"].values()) if "geometry" in loaded else [loaded]
    vertices, faces, count = [np.zeros((0, 3))], [np.zeros((0, 3), np.int64)], 0
    for part in parts:
        vertices.append(np.asarray(part["vertices"], np.float64))
        if len(polygons := np.asarray(part.get("faces", ()), np.int64)):
            if not 0 <= polygons.min() <= polygons.max() < len(vertices[-1]):
                raise ParameterError("a face names a vertex that is not there; export it again")
            faces += [count + polygons[:, [0, i - 1, i]] for i in range(2, polygons.shape[1])]
        count += len(vertices[-1])
    normals = loaded.get("vertex_normals")
    normals = None if normals is None else np.asarray(normals, np.float64)
    return Mesh(np.vstack(vertices), np.vstack(faces), normals)


def _check_count(count: int) -> None:
    if count > MAX_ELEMENTS:
        raise ParameterError(
            f"over the limit of {MAX_ELEMENTS:,} faces or vertices; simplify it in a mesh editor"
        )


def _text(path: Path) -> str:
    """With single spaces between words, and none round a line."""
    text = read_text(path, MAX_BYTES, mark_bad_bytes=True).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[ \t\xa0]{2,}|[\t\xa0]", " ", f"\n{text}\n")
    return text.replace(" \n", "\n").replace("\n ", "\n")


def _check_commas(text: str, start: str) -> None:
    if found := re.search(rf"\n{start}[^\n#,]*\d,\d", text):
        line = text.count("\n", 0, found.end())
        raise ParameterError(f"line {line} has a comma in a number; export with decimal points")


def _clean_obj(path: Path, data: bytes) -> bytes:
    text = _text(path)
    _check_count(max(text.count("\nv "), text.count("\nf ")))
    _check_commas(text, "v ")
    lines, count = [], 0
    for kind, rest in re.findall(r"\n([vf]) ([^\n#]*)", text.replace("\\\n", " ")):
        words = rest.split()
        if kind == "v":
            x, y, z = words[:3]
            lines.append(f"v {x} {y} {z}")
            count += 1
            continue
        # A negative index counts back from this line, where trimesh would count from the end.
        given = (int(word.partition("/")[0]) for word in words)
        corners = [index if index >= 0 else count + 1 + index for index in given]
        if min(corners, default=1) < 1:
            raise ParameterError("a face names a vertex that is not there; export it again")
        lines += [f"f {corners[0]} {b} {c}" for b, c in pairwise(corners[1:])]
        _check_count(len(lines) - count)
    return "\n".join(lines).encode()


def _clean_stl(path: Path, data: bytes) -> bytes:
    count = int.from_bytes(data[80:84], "little")
    # Some exporters pad a binary file, and many begin its header with "solid".
    if count and 0 <= len(data) - (84 + 50 * count) < 1024:
        _check_count(count)
        return bytes(80) + data[80 : 84 + 50 * count]
    if b"facet" not in data[:4096].replace(b"\0", b"").lower():
        raise ParameterError("it is cut short, empty or not STL; export it again")
    text = _text(path).lower()
    _check_count(text.count("\nfacet"))
    _check_commas(text, "vertex ")
    corners = re.findall(r"\nvertex \S+ \S+ \S+(?=\n)", text)
    if len(corners) != 3 * text.count("\nfacet") or text.rfind("endsolid") < text.rfind("\nvertex"):
        raise ParameterError(
            "it is cut short, or a facet lacks its three vertices; export it again"
        )
    return f"solid{''.join(corners)}\nendsolid\n".encode()


def _clean_ply(path: Path, data: bytes) -> bytes:
    is_binary = re.search(rb"format\s+binary", data[:4096]) is not None
    if is_binary:
        head, body = re.split(rb"end_header[ \t]*\r?\n", data, maxsplit=1)
        header = head.decode("latin-1")
    else:
        text = _text(path)
        _check_commas(text, r"(?=[-+.\d])")
        header, rest = text.split("\nend_header\n", 1)
    lines = [line.split() for line in header.splitlines()]
    lines = [words for words in lines if words[:1] in (["format"], ["element"], ["property"])]
    counts = {words[1]: int(words[2]) for words in lines if words[0] == "element"}
    _check_count(max(counts.values(), default=0))
    if "tristrips" in counts:
        raise ParameterError("triangle strips are not read; export plain triangles")
    for words in lines:
        if words[0] == "property" and len(words) == 3:
            words[2] = re.sub("^normal_", "n", words[2].lower())
            # Text would otherwise be rounded to single precision.
            words[1] = words[1] if is_binary else "double"
    if is_binary:
        body = _with_triangles(lines, body)
    else:
        rows = re.findall(r"(?m)^(?!comment|#).+", rest)
        if len(rows) != sum(counts.values()):
            raise ParameterError(
                f"its header announces {sum(counts.values()):,} rows but it holds {len(rows):,};"
                " export it again"
            )
        body = "\n".join(rows).encode()
    return "\n".join(["ply", *map(" ".join, lines), "end_header\n"]).encode() + body


def _with_triangles(header: list[list[str]], body: bytes) -> bytes:
    """A binary PLY's body, as trimesh reads only faces that are all alike. Edits the header."""
    order: Literal["big", "little"] = "big" if "big" in header[0][1] else "little"
    starts = [index for index, words in enumerate(header) if words[0] == "element"]
    at = 0
    for first, last in pairwise([*starts, len(header)]):
        (_, name, count), properties = header[first], header[first + 1 : last]
        kinds = [[word.removeprefix("u") for word in words[1:-1]] for words in properties]
        if name == "face" and len(kinds) == 1:
            break
        if any(kind[0] == "list" or kind[0] not in _PLY_BYTES for kind in kinds):
            return body
        at += int(count) * sum(_PLY_BYTES[kind[0]] for kind in kinds)
    else:
        return body
    prefix, width = (_PLY_BYTES[kind] for kind in kinds[0][1:])
    pieces, three = [body[:at]], (3).to_bytes(prefix, order)
    for _ in range(int(count)):
        corners = int.from_bytes(body[at : at + prefix], order)
        start, at = at + prefix, at + prefix + corners * width
        if at > len(body):
            raise ParameterError("it is cut short; export it again")
        _check_count(len(pieces) - 3 + corners)
        for second in range(start + width, at - width, width):
            pieces.append(three + body[start : start + width] + body[second : second + 2 * width])
    header[first][2] = str(len(pieces) - 1)
    del header[last:]
    return b"".join(pieces)
