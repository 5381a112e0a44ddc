"""Cases as JSON Lines: one object a line, with the parameters by name."""

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import Floats, Program
from coco_ros.runtime.storage.files import parse_record
from coco_ros.runtime.storage.spelling import suggestion

# A case may carry its known answer.
_ANSWER = "optimum"


def parse_case(program: Program, line: str) -> Floats:
    """The parameter vector. The caller adds the file and line number to a CocoError."""
    record = parse_record(line)
    absent = [name for name in (*program.parameters, _ANSWER) if name not in record]
    if _ANSWER not in program.parameters:
        record.pop(_ANSWER, None)
    unknown = next((name for name in record if name not in program.parameters), None)
    if unknown and (fix := suggestion(unknown, absent) or suggestion(unknown, program.parameters)):
        raise ParameterError(f"unknown parameter {unknown[:60]!r}; {fix}")
    return program.pack(record)
