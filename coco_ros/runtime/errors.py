"""The errors that users see. Each message is one line that names the cause and the fix."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydantic import ValidationError


class CocoError(Exception):
    """Base of every error that this package raises on purpose."""


class ParameterError(CocoError, ValueError):
    """A parameter or setting is missing, unknown, misshapen or out of range."""


class FileError(CocoError):
    """A file cannot be read or written, or does not hold what it should."""


class TextError(FileError):
    """A fault on a line of some text, whose file the caller knows."""

    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line


class ProblemError(CocoError):
    """A problem statement cannot be compiled or learned."""


class UnavailableError(CocoError):
    """A package, licence or program that this step needs is missing."""


class CocoWarning(UserWarning):
    """A file was read as it is written, but probably does not say what its author meant."""


def repeated_key(key: str, line: int) -> TextError:
    return TextError(f"the key {key[:60]!r} is given twice; keep one, or join the two", line)


def describe_invalid(error: ValidationError) -> str:
    """Pydantic's findings on one line, each after the field that it concerns."""
    return "; ".join(
        ": ".join(filter(None, [".".join(map(str, finding["loc"])), _cause(finding)]))
        for finding in error.errors()[:5]
    )


def _cause(finding: Mapping[str, Any]) -> str:
    given, kind = finding["input"], finding["type"]
    cause = str(finding["msg"]).removeprefix("Value error, ")
    if given is None and kind.endswith("_type"):
        return "is empty; give it a value"
    if kind == "model_type":
        return "should hold keys with their values"
    if kind.endswith("_parsing") and isinstance(given, str):
        cause = f"{cause.split(',')[0]}, not {given[:40]!r}"
        if re.fullmatch(r"[-+]?\d+,\d+", given):
            cause += "; use a decimal point" if kind == "float_parsing" else "; leave out the comma"
    if kind == "too_long" and isinstance(given, list) and any(type(item) is int for item in given):
        return f"{cause}; if a comma is a decimal comma, use a point"
    return cause
