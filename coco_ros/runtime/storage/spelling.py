"""Guess which key a mistyped one was meant to be."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


def near_miss(word: str, known: Iterable[str], sure: bool = False) -> str | None:
    """The known key that `word` resembles. With `sure`, only one that is a slip away."""
    keys = {_letters(key): key for key in known}
    letters = _letters(word[:60])
    if close := get_close_matches(letters, keys, 1, 0.8):
        return keys[close[0]]
    swaps = {letters[:i] + letters[i : i + 2][::-1] + letters[i + 2 :] for i in range(len(letters))}
    if swapped := [key for plain, key in keys.items() if plain in swaps]:
        return swapped[0]
    if sure:
        return None
    # Part of a key, as `radius` is of `robot_radius`, or a key and more.
    parts = [plain for plain in keys if len(letters) > 2 and (letters in plain or plain in letters)]
    close = get_close_matches(letters, parts, 1, 0.4) or get_close_matches(
        letters, keys, 1, 0.5 if len(letters) == 2 else 0.65
    )
    return keys[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question to end an error with, or nothing."""
    key = near_miss(word, known)
    return f"did you mean {key}?" if key else ""


def _letters(word: str) -> str:
    return re.sub(r"[\W_]", "", word.lower())
