"""Plain values in JSON, both ways. A reader raises ValueError for what no writer produces."""

import math
import reprlib
from typing import Any, TypeVar

T = TypeVar("T")


class UnstorableError(Exception):
    """A value that the format cannot hold whole. The message names it."""


def typed(stored: Any, kind: type[T]) -> T:
    """`stored`, which must be of exactly this type: true is no integer here."""
    if type(stored) is not kind:
        raise ValueError(f"{reprlib.repr(stored)} stands in place of a {kind.__name__}")
    return stored


def write_float(value: float) -> float | str:
    """JSON has no NaN and no infinity, so those are written as text."""
    if math.isfinite(value):
        return float(value)
    return "-" * (math.copysign(1, value) < 0) + str(abs(float(value)))


def read_float(stored: Any) -> float:
    """The inverse of `write_float`. Some editors write 1.0 as 1."""
    if type(stored) in (int, float) or stored in ("nan", "-nan", "inf", "-inf"):
        return float(stored)
    raise ValueError(f"{reprlib.repr(stored)} stands in place of a number")
