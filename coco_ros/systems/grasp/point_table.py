"""Read points and normals from CSV, from columns that white space separates, or from ASCII PLY."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

from coco_ros.runtime.errors import FileError, TextError
from coco_ros.runtime.storage.files import read_text
from coco_ros.systems.grasp.table_header import COLUMNS, column_of, may_be_header

MAX_BYTES = 1 << 20
MAX_LINES = 20_000
MAX_LINE_LENGTH = 10_000

# A spreadsheet's #N/A or #DIV/0! is a broken number, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?][,;\t]|#+[,;]).*")
_Line = tuple[int, str]
_Header = list[str | None]


def read_point_table(path: str | Path, max_rows: int) -> list[list[float]]:
    """Rows of (x, y, z, nx, ny, nz). Raises FileError with the line's number.

    A header may give the columns in any order, among others. Without one there must be exactly
    these six. Titles above the table and comments after `#` are skipped.
    """
    text, rows = read_text(path, MAX_BYTES, mark_bad_bytes=True), []
    try:
        lines = _lines(text)
        is_ply = bool(lines) and lines[0][1].strip() == "ply"
        header, count, body = _split_ply(lines) if is_ply else _split(lines)
        for row in _rows(body, header):
            rows.append(row)
            if len(rows) > max_rows:
                raise FileError(
                    f"{path} has over {max_rows} points; keep those that fingers can reach"
                )
    except TextError as error:
        raise FileError(f"{path}, line {error.line}: {error}") from None
    if not rows:
        raise FileError(f"{path} holds no points; write one `x y z nx ny nz` a line")
    if count not in (None, len(rows)):
        raise FileError(f"{path} announces {count} points but holds {len(rows)}; correct the count")
    if header is None and _are_colours([row[3:] for row in rows]):
        raise FileError(
            f"{path}: the last three columns look like colours, not normals; export normals, or "
            "if that is what they are, add the header `x y z nx ny nz`"
        )
    return rows


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise TextError(f"over {MAX_LINE_LENGTH:,} characters; write one point a line", number)
        if line.strip(" \t,;"):
            lines.append((number, line))
        if len(lines) > MAX_LINES:
            raise TextError(
                f"over {MAX_LINES:,} lines; keep the points that fingers can reach", number
            )
    return lines


def _split(lines: list[_Line]) -> tuple[_Header | None, int | None, list[_Line]]:
    """The header and the count of points, if they are given, and the lines from the first point."""
    header, count, titles, body = None, None, [], []
    for index, (number, line) in enumerate(lines):
        words, content = _header_cells(line), _COMMENT.sub("", line).strip()
        if names := _header(words, number):
            header = names
        elif re.fullmatch("[0-9]{1,9}", content):  # CloudCompare can write the count
            count = int(content)
        elif _holds_numbers(content, below_header=header is not None):
            body = lines[index:]
            break
        else:
            titles.append((number, line, words))
    spaced = not body or _separator(body[0][1]) in (None, "\t")
    for number, line, words in reversed(titles):
        if header is None and may_be_header(words, line, spaced):
            raise TextError(
                f"the header {line.strip()[:60]!r} is not understood; name the points and normals "
                "x y z nx ny nz, or delete the line if it is no header",
                number,
            )
    return header, count, body


def _split_ply(lines: list[_Line]) -> tuple[_Header, int, list[_Line]]:
    """The same for PLY, as MeshLab writes it. The faces that follow the vertices are not used."""
    names, elements = [], []
    for index, (_, line) in enumerate(lines):
        match line.split():
            case ["format", kind, *_] if kind != "ascii":
                break
            case ["element", name, size] if re.fullmatch("[0-9]{1,9}", size):
                elements.append((name, int(size)))
            case ["property", _, name] if len(elements) == 1:
                names.append(name)
            case ["end_header"] if elements and elements[0][0] == "vertex":
                count = elements[0][1]
                if header := _header(names, lines[index][0]):
                    return header, count, lines[index + 1 :][: count if elements[1:] else None]
    raise TextError("not an ASCII PLY whose vertices have x y z nx ny nz; export it with normals")


def _header(cells: list[str], number: int) -> _Header | None:
    """The column of each cell, if they name all six."""
    names = [column_of(cell) for cell in cells]
    if not set(COLUMNS) <= set(names):
        return None
    for column in COLUMNS:
        rivals = [index for index, name in enumerate(names) if name == column]
        plain = [index for index in rivals if cells[index].lower() == column]
        # `p1` beside `x` is some other quantity, but a second `x` leaves a doubt.
        if len(rivals) > 1:
            if len(plain) != 1:
                raise TextError(f"two columns of the header could be {column}; keep one", number)
            names = [None if i in rivals and i not in plain else n for i, n in enumerate(names)]
    return names


def _rows(lines: list[_Line], header: _Header | None) -> Iterator[list[float]]:
    names = header or list(COLUMNS)
    order = [names.index(column) for column in COLUMNS]
    has_points = any(re.search(r"\d\.\d", _COMMENT.sub("", line)) for _, line in lines)
    for number, line in lines:
        cells = _cells(content := _COMMENT.sub("", line))
        if not cells:
            if _header(_header_cells(line), number) not in (None, names):
                raise TextError("a second header changes the columns; keep one order", number)
            continue
        used = [cells[column] for column in order if column < len(cells)]
        row = [_number(cell) for cell in used]
        # Where spaces separate, a missing cell shifts all those after it.
        shifted = len(cells) < len(names) and max(order) > 5 and _separator(content) is None
        if len(cells) > len(names) or shifted or sum(map(math.isfinite, row)) < 6:
            raise TextError(
                "expected six numbers, x y z nx ny nz, or a header with those names, but found "
                f"{line.strip()[:60]!r}",
                number,
            )
        for cell in used:
            if has_points and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
                raise TextError(f"the comma in {cell} may mark thousands; write it without", number)
        yield row


def _are_colours(triples: list[list[float]]) -> bool:
    """Normals round an object point to both sides of an axis, or at least have unit length."""
    in_range = all(0 <= value <= 65535 for triple in triples for value in triple)
    return in_range and any(abs(math.hypot(*triple) - 1) > 0.02 for triple in triples)


def _holds_numbers(line: str, below_header: bool) -> bool:
    """Whether the line is meant as a point, however broken, rather than as a title or units."""
    cells, pieces = _cells(line), re.findall(r"[^\s,;|\"']+", line)
    if below_header and re.search(r"(?i)\d[.,]\d|\bnan\b|n/a", line) and len(cells) >= len(COLUMNS):
        return True
    numbers = sum(math.isfinite(_number(cell)) for cell in cells)
    numerals = sum(re.match(r"[-+\N{MINUS SIGN}]?\.?\d", piece) is not None for piece in pieces)
    return (
        numbers >= 3 or 2 * numbers > len(cells) or (numerals >= 5 and 2 * numerals > len(pieces))
    )


def _header_cells(line: str) -> list[str]:
    """Without a comment's mark, a label such as `columns:`, or units that stand apart."""
    words = re.sub(r"^\w+: ", "", line.lstrip("#/% "))
    if _separator(words) is None:
        words = re.sub(r" [(\[][^ ()\[\]]*[)\]]", "", words)
    return _cells(words)


def _separator(line: str) -> str | None:
    """None stands for white space."""
    mark = next((mark for mark in ";\t|," if line.count(mark) >= 2), None)
    words = line.split()
    decimal_commas = len(words) >= 6 and all(re.fullmatch(r"[^,]*\d(,\d[^,]*)?", w) for w in words)
    return None if mark == "," and decimal_commas else mark


def _cells(line: str) -> list[str]:
    """A line's cells, without quotes or trailing empty ones."""
    if (separator := _separator(line)) is None:
        cells = re.findall(r'"[^"]*"(?!\S)|\S+', line)
    else:
        cells = next(
            csv.reader([line.replace("\0", "?")], delimiter=separator, skipinitialspace=True)
        )
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return cells


def _number(cell: str) -> float:
    """NaN for what is no number. A comma that did not separate cells is a decimal comma."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan
