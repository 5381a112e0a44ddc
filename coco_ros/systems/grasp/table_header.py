"""What the words above a table of points say about its columns."""

import re

COLUMNS = ("x", "y", "z", "nx", "ny", "nz")

_POINT = "p|pt|points?|pos|positions?|coords?|coordinates?|vertex|vertices"
_NORMAL = "n|nor|norm|nrm|normals?|pointnormals?"
_SPELLINGS = {
    "": re.compile(rf"(?:{_POINT})?([xyz])(?:{_POINT})?(?:[mc]?m)?"),
    "n": re.compile(rf"(?:{_NORMAL})([xyz])|([xyz])(?:{_NORMAL})"),
}
# ParaView numbers a vector's components: Points:0, or Normals_2.
_NUMBERED = re.compile(rf"(?:({_POINT})|{_NORMAL})[\W_]*([012])\W*")
_VOCABULARY = re.compile(rf"{_POINT}|{_NORMAL}|n?[xyz]+|rgba?|colou?rs?")


def column_of(cell: str) -> str | None:
    """The column that a header's cell names, whatever its case and unit."""
    name = cell[:80].lower()
    if numbered := _NUMBERED.fullmatch(re.sub(r"\s*[(\[]\D*[)\]]$", "", name)):
        return ("" if numbered[1] else "n") + "xyz"[int(numbered[2])]
    letters = re.sub(r"[(\[].*|[^a-z]", "", name)
    for prefix, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(letters):
            return prefix + "".join(filter(None, match.groups()))
    return None


def may_be_header(cells: list[str], line: str, spaced_table: bool) -> bool:
    """Whether words that do not name all six columns might still be about them."""
    words, six = re.findall("[a-z]+", line.lower()), len(cells) == len(COLUMNS)
    known = sum(_VOCABULARY.fullmatch(word) is not None for word in words)
    only_known = 1 < known == len(words)
    axes = sum(column_of(cell) is not None or cell.lower().endswith(COLUMNS) for cell in cells)
    named = sum(column_of(cell) is not None for cell in cells) >= 3 or axes >= 6
    delimited = len(cells) > 1 and sum(map(line.count, ";\t|,")) >= len(cells) - 1
    if line.lstrip().startswith("#"):
        # A comment is free prose, so it takes more to suspect one.
        listed = delimited and all(" " not in cell for cell in cells)
        return (six and (named or listed)) or (only_known and words[0].startswith("n"))
    if named or only_known or known >= 6:
        return True
    return sum(map(bool, cells)) >= 5 if delimited else six and spaced_table
