"""The errors that users see. Each message is one line that names the cause and the fix."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class CocoError(Exception):
    """Base of every error that this package raises on purpose."""


class ParameterError(CocoError, ValueError):
    """A parameter or setting is missing, unknown, misshapen or out of range."""


class FileError(CocoError):
    """A file cannot be read or written, or does not hold what it should."""


class ProblemError(CocoError):
    """A problem statement cannot be compiled or learned."""


class UnavailableError(CocoError):
    """A package, licence or program that this step needs is missing."""


def describe_invalid(error: ValidationError) -> str:
    """Pydantic's findings on one line, each after the field that it concerns."""
    return "; ".join(
        ": ".join(filter(None, [".".join(map(str, finding["loc"])), finding["msg"]]))
        for finding in error.errors()[:5]
    )
