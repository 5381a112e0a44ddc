"""A program with all that the solvers need to know about its scale."""

from typing import NamedTuple

from coco_ros.runtime.presolve.big_m import Switches, split_loose, tighten
from coco_ros.runtime.presolve.bounds import variable_bounds
from coco_ros.runtime.presolve.units import find_units
from coco_ros.runtime.program import Floats, Program


class Prepared(NamedTuple):
    """`program` with `switches` has the stated program's rows, variables and solutions."""

    program: Program
    switches: Switches
    tightened: Program  # the same, with the switches as terms
    units: Floats
    lower: Floats  # of each variable, whatever the parameters
    upper: Floats


def prepare(program: Program) -> Prepared:
    lower, upper = variable_bounds(program, program.static_rows())
    tightened = tighten(program, lower, upper)
    units = find_units(tightened, lower, upper)
    return Prepared(*split_loose(tightened, units), tightened, units, lower, upper)
