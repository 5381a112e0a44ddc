"""Errors that are caught both as CVXPY's and as a CocoError."""

import cvxpy.error

from coco_ros.runtime.errors import ParameterError, ProblemError


class SolverError(ProblemError, cvxpy.error.SolverError):
    """The problem is of a kind that is not solved, is not the model's, or found no answer."""


class DCPError(ProblemError, cvxpy.error.DCPError):
    """The problem is not convex by CVXPY's rules."""


class DPPError(ProblemError, cvxpy.error.DPPError):
    """`enforce_dpp` was asked of a problem that breaks those rules."""


class ParameterValueError(ParameterError, cvxpy.error.ParameterError):
    """A parameter has no value, or one that is refused."""
