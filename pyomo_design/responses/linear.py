"""Responses that are linear in their parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..expressions.graph import Graph
from ..points import Points
from .definition import UserFunction, argument_names
from .function import Function, PointMemory, Scope, outputs
from .pointwise import USE_A_FORMULA, ColumnCountError
from .traced import Trace, Traced

_MOST_TRACED = 2000  # entries of F at one point


def from_regressors(
    regressors: Callable[..., Any], names: Sequence[str] | None
) -> tuple[UserFunction, list[str]]:
    """The sum of the columns that a function returns, and the names of their coefficients."""
    factors = argument_names(regressors, "regressors")
    if names is None:
        prefix = "beta" if any(name[0] == "b" and name[1:].isdigit() for name in factors) else "b"
        names = [f"{prefix}{number}" for number in range(_count(regressors, factors))]
    coefficients = list(names)
    if len({*coefficients, *factors}) < len(coefficients) + len(factors):
        raise InputError("names must differ from each other and from the factors.")
    # At the nominal value the response is zero, whatever the regressors do.
    probe = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(coefficients)))
    response, arguments = _Sum(regressors, factors, coefficients), [*factors, *coefficients]
    return UserFunction(response, arguments, coefficients, "regressors", probe), coefficients


class ModelMatrix(ABC):
    """The definition of a response F(x)·θ, where F is computed for many points at once."""

    factors: tuple[str, ...]
    parameters: tuple[str, ...]
    width = 1

    @abstractmethod
    def rows(self, points: Points) -> Array:
        """F with shape (n, responses, p)."""

    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        traceable = self.width * len(self.parameters) <= _MOST_TRACED
        return (_LinearTrace if traceable else _Linear)(self, scope)


class _Linear(Function):
    def __init__(self, matrix: ModelMatrix, scope: Scope) -> None:
        Function.__init__(self, scope)
        self._matrix, self._rows = matrix, PointMemory(matrix.rows)
        if not isinstance(self, Traced):
            self.opaque = f"a run has over {_MOST_TRACED:,} sensitivities"

    def values(self, theta: Array, points: Points) -> Array:
        return _product(self._rows(points), theta)

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        rows = self._rows(points)
        slopes = rows if len(rows) == len(theta) else rows.repeat(len(theta), 0)
        return _product(rows, theta), slopes

    def hessian(self, theta: Array, points: Points) -> Array | None:
        return np.zeros((points.size, self._matrix.width, len(theta), len(theta)))


class _LinearTrace(_Linear, Traced):
    """The same with an expression, for proofs. Its inputs are the entries of F."""

    @cached_property
    def trace(self) -> Trace:  # type: ignore[override]
        names, width = self._matrix.parameters, self._matrix.width

        def response(**inputs: Any) -> list[Any]:
            terms = [
                [inputs[name] * inputs[_entry(r, name)] for name in names] for r in range(width)
            ]
            return [sum(row[1:], row[0]) for row in terms]

        return Trace(response, names, [_entry(r, name) for r in range(width) for name in names])

    def columns(self, points: Points) -> dict[str, Array]:
        rows = self._rows(points)
        rows = rows[0] if len(rows) == 1 else rows
        return {
            _entry(r, name): rows[..., r, position]
            for r in range(self._matrix.width)
            for position, name in enumerate(self._matrix.parameters)
        }


def _entry(response: int, parameter: str) -> str:
    return f"<slope {response}, {parameter}>"


def _product(rows: Array, theta: Array) -> Array:
    if len(rows) == 1:
        return np.tensordot(theta, rows[0], (1, 2))
    return np.asarray(np.einsum("mnrp,mp->mnr", rows, theta))


@dataclass(frozen=True)
class _Sum:
    """The columns that `regressors` returns, each times its coefficient."""

    regressors: Callable[..., Any]
    factors: Sequence[str]
    coefficients: Sequence[str]

    def __call__(self, /, **values: Any) -> Any:
        point = {name: values[name] for name in self.factors}
        columns = _columns(self.regressors(**point), max(map(_size, point.values()), default=1))
        if len(columns) != len(self.coefficients):
            error = ColumnCountError(
                f"regressors returns {len(columns)} columns for {len(self.coefficients)} names. "
                f"It must return the same columns at every point. {USE_A_FORMULA}"
            )
            error.count = len(columns)
            raise error
        return sum(values[name] * x for name, x in zip(self.coefficients, columns, strict=True))


def _size(value: Any) -> int:
    return value.size if isinstance(value, np.ndarray) else 1


def _columns(result: Any, count: int) -> list[Any]:
    """The regressors at `count` points, from a list of columns or a matrix either way round."""
    if isinstance(result, pd.DataFrame):
        return [column.to_numpy() for _, column in result.items()]
    if not isinstance(result, np.ndarray):
        return list(result) if isinstance(result, Iterator) else outputs(result)
    if count == 1:
        return list(result.flat)
    if result.shape == (count, count):
        raise ValueError("A square matrix does not show which axis holds the points.")
    return list(result.reshape(count, -1).T if len(result) == count else result)


def _count(regressors: Callable[..., Any], factors: Sequence[str]) -> int:
    """The number of columns, from a call on symbols, or else on arrays or numbers."""
    problem = None
    for value in (Graph().input("x"), np.array([0.5]), 0.5, 2.0):
        try:
            with np.errstate(all="ignore"):
                result = regressors(**dict.fromkeys(factors, value))
        except Exception as error:
            problem = error
            continue
        if count := len(_columns(result, 1)):
            return count
        raise InputError(f"regressors returns no column for a single point. {USE_A_FORMULA}")
    raise InputError(
        f"regressors could not be called to count its columns ({problem!r}). Pass names=[...]. "
        + USE_A_FORMULA
    ) from problem
