"""The exceptions that the library raises."""

from collections.abc import Sequence


class DesignError(Exception):
    """The base of every exception of this library."""


class InputError(DesignError, ValueError):
    """An argument, a table or a model cannot be used. The message says why and what to do."""


class InfeasibleError(DesignError):
    """No design meets the constraints. `constraints` names a small set of them that conflict."""

    def __init__(self, message: str, constraints: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.constraints = tuple(constraints)


class SolverError(DesignError):
    """The solver is missing, or failed, or gave answers that did not pass the check."""
