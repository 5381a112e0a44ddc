"""Cases as JSON Lines: one object a line, with the parameters by name."""

from coco_ros.runtime.files import parse_record
from coco_ros.runtime.program import Floats, Program

# A case may carry its known answer.
_ANSWER = "optimum"


def parse_case(program: Program, line: str) -> Floats:
    """The parameter vector. The caller adds the file and line number to a CocoError."""
    record = parse_record(line)
    if _ANSWER not in program.parameters:
        record.pop(_ANSWER, None)
    return program.pack(record)
