"""Read points and normals from CSV or from columns that white space separates."""

import math
import re
from pathlib import Path

from coco_ros.runtime.errors import FileError
from coco_ros.runtime.files import MAX_DOCUMENT_BYTES, read_text

_COLUMNS = ("x", "y", "z", "nx", "ny", "nz")
# A spreadsheet's #N/A or #DIV/0! is a broken number, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?][,;\t]).*")
_SPELLINGS = {
    **{prefix + axis: axis for axis in "xyz" for prefix in ("", "p", "point")},
    **{prefix + axis: "n" + axis for axis in "xyz" for prefix in ("n", "normal")},
}


def read_point_table(path: str | Path, max_rows: int) -> list[list[float]]:
    """Rows of (x, y, z, nx, ny, nz). Raises FileError with the line's number.

    A header may give the columns in any order, among others. Without one there must be exactly
    these six. Titles above the table and comments after `#` are skipped.
    """
    rows: list[list[float]] = []
    order, width = list(range(6)), 6
    for number, line in enumerate(read_text(path, MAX_DOCUMENT_BYTES).split("\n"), start=1):
        if not rows and set(_COLUMNS) <= set(names := _names(_cells(line.lstrip("#/ ")))):
            order, width = [names.index(column) for column in _COLUMNS], len(names)
            continue
        cells = _cells(_COMMENT.sub("", line))
        values = [_number(cell) for cell in cells]
        if not cells or (not rows and _is_title(cells)):
            continue
        row = [values[column] for column in order if column < len(values)]
        if len(values) > width or sum(map(math.isfinite, row)) < 6:
            raise FileError(
                f"{path}, line {number}: expected six numbers, x y z nx ny nz, or a header with"
                f" those names, but found {line.strip()[:60]!r}"
            )
        rows.append(row)
        if len(rows) > max_rows:
            raise FileError(f"{path} has over {max_rows} points; keep those that fingers can reach")
    if not rows:
        raise FileError(f"{path} holds no points; write one `x y z nx ny nz` a line")
    return rows


def _names(cells: list[str]) -> list[str | None]:
    """The column that each cell names, whatever its case and unit."""
    return [_SPELLINGS.get(re.sub(r"[(\[].*|[^a-z]", "", cell.lower())) for cell in cells]


def _is_title(cells: list[str]) -> bool:
    """Mostly words, and not an incomplete header."""
    numbers = sum(math.isfinite(_number(cell)) for cell in cells)
    return numbers < 3 and 2 * numbers <= len(cells) and sum(map(bool, _names(cells))) < 3


def _cells(line: str) -> list[str]:
    """A line's cells, without quotes or trailing empty ones."""
    separator = next((mark for mark in ";\t|," if line.count(mark) >= 2), None)
    cells = [cell.strip().strip("\"'").strip() for cell in line.split(separator)]
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return cells


def _number(cell: str) -> float:
    """NaN for what is no number. A comma that did not separate cells is a decimal comma."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan
