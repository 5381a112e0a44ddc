"""Read files as people really save them, and write files whole or not at all."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coco_ros.runtime.errors import FileError, TextError
from coco_ros.runtime.storage.strict_json import parse_json
from coco_ros.runtime.storage.strict_yaml import NOT_TEXT, parse_yaml

MAX_TEXT_BYTES = 256 << 20
MAX_DOCUMENT_BYTES = 4 << 20
MAX_RECORD_BYTES = 32 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """The file's content. Raises FileError if it is unreadable or longer than `limit` bytes."""
    try:
        with open(path, "rb") as stream:
            too_long = os.fstat(stream.fileno()).st_size > limit
            data = b"" if too_long else stream.read(limit + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path") from None
    except ValueError:
        raise FileError(f"{str(path)!r} cannot name a file; check the path") from None
    if too_long or len(data) > limit:
        raise FileError(f"{path} is over the limit of {limit >> 20} MB; use a smaller file")
    return data


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES, mark_bad_bytes: bool = False) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, without byte-order marks and with plain newlines.

    With `mark_bad_bytes`, those of a legacy code page become NOT_TEXT, which does no harm in a
    comment. The caller must refuse it wherever it would count.
    """
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not (mark_bad_bytes and encoding == "utf-8"):
            line = data.count(b"\n", 0, error.start) + 1
            raise FileError(f"{path}, line {line}: not {encoding} text; save it as UTF-8") from None
        text = re.sub("[\udc80-\udcff]", NOT_TEXT, data.decode(errors="surrogateescape"))
    # Joined files keep a mark at each seam, and DOS editors end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_document(path: str | Path) -> Any:
    """One JSON or YAML document. Raises FileError, with the line."""
    text = read_text(path, MAX_DOCUMENT_BYTES, mark_bad_bytes=True)
    try:
        try:
            return parse_yaml(text) if NOT_TEXT in text else parse_json(text)
        except (ValueError, RecursionError):
            return parse_yaml(text)
    except TextError as error:
        raise FileError(f"{path}, line {error.line}: {error}") from None


def numbered_lines(path: str | Path) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number from 1."""
    text, number, reached = read_text(path), 1, 0
    for line in re.finditer(r"\S.*", text):
        number += text.count("\n", reached, line.start())
        reached = line.end()
        yield number, line[0].rstrip()


def parse_record(line: str) -> dict[str, Any]:
    """One line of JSON Lines. The caller adds the file and line number to a FileError."""
    if len(line) > MAX_RECORD_BYTES:
        raise FileError(f"over the limit of {MAX_RECORD_BYTES >> 20} MB; write one object a line")
    try:
        record = parse_json(line)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too large or too deeply nested")
        raise FileError(f"not valid JSON ({cause}); write one object a line") from None
    if not isinstance(record, dict):
        raise FileError('not a JSON object; write one {"name": value, ...} a line')
    return record


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a hidden path to write to, which replaces `path` only if the block succeeds."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.partial{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with open(draft, "rb") as stream:
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror}; choose another path") from None
