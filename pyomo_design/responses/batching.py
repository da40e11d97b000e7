"""Calls of a user's function for a batch, each as large as the function takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ..arrays import Array
from ..points import Points
from ..threads import own_threads
from .function import describe, outputs


class Calling(Enum):
    """What one call of the function covers."""

    EVERYTHING = auto()  # arrays of parameters and of factors
    ALL_POINTS = auto()  # scalar parameters, arrays of factors
    SORTED = auto()  # the same with distinct points in rising order, as an integrator needs them
    ONE_POINT = auto()  # scalar parameters, factors as arrays of length one
    SCALARS = auto()


@dataclass(frozen=True, eq=False)
class Caller:
    """Calls a function of `width` outputs. It can be sent to a worker.

    `undefined` are the exceptions that mean NaN, as in the math module. Any exception from a call
    for many points leaves the answer to `fallback`, which takes them singly. `columns` says that
    a returned matrix has a column for each output, not a row. Every SORTED call includes the
    point `last`, so that an integrator takes the same steps whichever points are asked for.
    """

    function: Callable[..., Any]
    parameters: Sequence[str]
    calling: Calling
    width: int
    undefined: tuple[type[Exception], ...] = (ArithmeticError, ValueError)
    fallback: "Caller | None" = None
    columns: bool = False
    last: Points | None = None

    @property
    def by_point(self) -> bool:
        return self.calling in (Calling.ONE_POINT, Calling.SCALARS)

    @own_threads()
    def __call__(self, theta: Array, points: Points) -> tuple[Array, Exception | None]:
        """The values (m, n, r), and the last exception that was taken as an undefined value."""
        values = np.full((len(theta), points.size, self.width), np.nan)
        columns = points.spread_over(len(theta))
        failure = None
        if self.calling is Calling.EVERYTHING:
            flat = {name: column.flatten() for name, column in columns.items()}
            flat.update(zip(self.parameters, theta.T.repeat(points.size, 1), strict=True))
            try:
                return self._call(flat, len(theta) * points.size).reshape(values.shape), None
            except Exception:
                if self.fallback is None:
                    raise
                return self.fallback(theta, points)
        for row, value in enumerate(theta):
            named = dict(zip(self.parameters, value, strict=True))
            own = Points({name: column[row] for name, column in columns.items()}, points.size)
            if self.by_point:
                failure = self._singly(values[row], named, own) or failure
                continue
            try:
                values[row] = self._together(named, own)
            except Exception:
                if self.fallback is None:
                    raise
                values[row], latest = self.fallback(value[None], own)
                failure = latest or failure
        return values, failure

    def larger(self, calling: Calling, **options: Any) -> "Caller":
        return replace(self, calling=calling, **options)

    def _singly(self, values: Array, named: dict[str, Any], points: Points) -> Exception | None:
        failure = None
        for place in range(points.size):
            try:
                values[place] = self._call(one_point(points, place, self.calling) | named, 1)
            except self.undefined as error:
                failure = error
            except Exception as error:
                point = {name: column[place] for name, column in points.columns.items()}
                error.add_note(f"The function was called with {describe(point | named)}.")
                raise
        return failure

    def _together(self, named: dict[str, Any], points: Points) -> Array:
        if self.calling is Calling.ALL_POINTS:
            # Copies, since the function may change its arguments in place.
            return self._call({k: v.copy() for k, v in points.columns.items()} | named, points.size)
        rising, places = in_order(points if self.last is None else points.join(self.last))
        return self._call(rising.columns | named, rising.size)[places[: points.size]]

    def _call(self, arguments: dict[str, Any], count: int) -> Array:
        """The result of one call for `count` points, with shape (count, width)."""
        result = self.function(**arguments)
        if self.width == 1:
            parts = [np.asarray(result).ravel()]
        elif isinstance(result, tuple | list):
            parts = [np.asarray(part).ravel() for part in outputs(result)]
        elif self.columns:
            parts = list(np.reshape(result, (count, self.width)).T)
        else:
            parts = list(np.reshape(result, (self.width, count)))
        values = np.empty((count, self.width))
        for column, part in zip(values.T, parts, strict=True):
            # Python's own power of a negative number is complex, where NumPy's is NaN.
            column[:] = np.where(part.imag, np.nan, part.real) if part.dtype.kind == "c" else part
        return values


def attempt(caller: Caller, theta: Array, points: Points) -> Array | None:
    """The values, or None if the function cannot be called in this way."""
    try:
        return caller(theta, points)[0]
    except Exception:
        return None


class _Whole(np.float64):
    """A whole level of a factor. Tables are read as floats, but it may be an index or a count."""

    def __index__(self) -> int:
        return int(self)


def one_point(points: Points, place: int, calling: Calling) -> dict[str, Any]:
    """The factors at one point, as new arrays of length one or as scalars."""
    if calling is Calling.ONE_POINT:
        return {name: column[[place]] for name, column in points.columns.items()}
    point = {name: column[place] for name, column in points.columns.items()}
    return {
        k: _Whole(v) if isinstance(v, float) and v.is_integer() else v for k, v in point.items()
    }


def in_order(points: Points) -> tuple[Points, Array]:
    """The distinct points in rising order, and the place of each given point among them."""
    keys = points.keys()
    first = {key: position for position, key in enumerate(keys)}
    rank = {key: place for place, key in enumerate(sorted(first))}
    return points.take(np.array([first[key] for key in rank])), np.array([rank[k] for k in keys])
