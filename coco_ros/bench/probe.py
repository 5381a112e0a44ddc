"""The process that `runtime.measure_footprint` measures: MODEL CASES.npy SOLVES."""

import itertools
import json
import re
import sys
import time
from pathlib import Path

import numpy as np

import coco_ros


def _memory(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", status)[0])


def main(model: str, cases_file: str, solves: int) -> None:
    policy, parameters = coco_ros.load(model), np.load(cases_file)
    policy.solve(**policy.program.split(parameters[0]))
    first_solution = time.monotonic()
    cases = itertools.cycle(map(policy.program.split, parameters))
    sizes = []
    for count in (solves // 100, solves - solves // 100):
        for case in itertools.islice(cases, count):
            policy.solve(**case)
        sizes.append(_memory("VmRSS"))
    print(json.dumps([first_solution, *sizes, _memory("VmHWM")]))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
