"""The values that a few booleans can take together, without those that only demand more."""

import numpy as np

from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Floats, Ints

# What a member prefers, besides 0 and 1: both values of TORN impose something; none of IDLE's.
TORN, IDLE = 2, 3

_MAX_VISITS = 4000


def demands(patterns: Ints, preferences: Ints) -> Ints:
    """Each pattern's values where they impose something, and NONE elsewhere."""
    return np.where((patterns == preferences) | (preferences == IDLE), NONE, patterns)


def least_patterns(matrix: Floats, offsets: Floats, preferences: Ints) -> Ints | None:
    """Patterns with matrix @ pattern + offsets <= 0; None if there are none, or too many.

    Any other such pattern makes all the demands of one of these. That is because a member leaves
    its preference only to mend a broken row, and every way to mend it is tried.
    """
    offsets = offsets - 1e-12 * np.abs(offsets)
    defaults, falling = (preferences == 1).astype(np.int64), np.minimum(matrix, 0.0)
    waiting = [np.full(len(preferences), NONE)]
    found: list[Ints] = []
    for _ in range(_MAX_VISITS):
        if not waiting or len(found) > 4 * MAX_ALTERNATIVES:
            break
        fixed = waiting.pop()
        is_open = fixed == NONE
        if (matrix @ (fixed == 1) + falling @ is_open + offsets > 0).any():
            continue
        pattern, undecided = np.where(is_open, defaults, fixed), is_open & (preferences == TORN)
        if not undecided.any():
            broken = np.flatnonzero(matrix @ pattern + offsets > 0)
            if not len(broken):
                found.append(pattern)
                continue
            undecided = is_open & (matrix[broken[0]] * (1 - 2 * pattern) < 0)
        for member in np.flatnonzero(undecided)[:1]:
            for value in (defaults[member], 1 - defaults[member]):
                waiting.append(fixed.copy())
                waiting[-1][member] = value
    if waiting or not found:
        return None
    patterns = _undominated(np.array(found), preferences)
    return patterns if len(patterns) <= MAX_ALTERNATIVES else None


def _undominated(patterns: Ints, preferences: Ints) -> Ints:
    made = demands(patterns, preferences)
    within = ((made[:, None] == made) | (made[:, None] == NONE)).all(axis=2)
    # Of two that demand the same, the earlier stays.
    beats = within & (~within.T | np.triu(np.ones_like(within), 1))
    return np.asarray(patterns[~beats.any(axis=0)])
