"""The process whose memory `growth` measures. It imports only the runtime.

It reads two jobs of (model file, case, guess) as JSON, and prints the resident bytes that the
second adds. The first is tiny, and pays for the kernel's code.
"""

import contextlib
import ctypes
import gc
import json
import os
import sys
from pathlib import Path
from typing import Any

from coco_ros.runtime.policy import Policy, load

_PR_SET_THP_DISABLE = 41


def _resident_bytes() -> int:
    """Without the libraries' code, which would add the same to every size and flatter a ratio."""
    gc.collect()
    resident, from_files = map(int, Path("/proc/self/statm").read_text().split()[1:3])
    return (resident - from_files) * os.sysconf("SC_PAGE_SIZE")


def _solve(model: str, case: dict[str, Any], guess: Any) -> Policy:
    policy = load(model)
    if not policy.solve(mode="learned", guess=guess, **case).solved:
        sys.exit("the saved model did not solve its strategy")
    return policy


def main() -> None:
    libc = ctypes.CDLL(None)
    # One touch of a huge page would make 2 MB of untouched zeros resident.
    libc.prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    tiny, measured = json.load(sys.stdin)
    held = [_solve(*tiny)]
    gc.collect()
    with contextlib.suppress(AttributeError):  # only glibc has it
        libc.malloc_trim(0)  # or a small model would hide in memory that was freed
    before = _resident_bytes()
    held.append(_solve(*measured))
    print(_resident_bytes() - before)


if __name__ == "__main__":
    main()
