"""The errors of one run's responses: their standard deviations, or their covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn, TypeAlias

import numpy as np

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..points import Points
from .definition import UserFunction, argument_names
from .function import Function, Scope, describe, outputs
from .standardized import Standardized
from .whitening import Whitened

_ASYMMETRY = 1e-8  # of a correlation: more than this is no rounding
_LEAST_VARIANCE = 1e-12  # the share of a response's variance that the others must leave unexplained


class Deviations:
    """Independent errors. `sd` is a number or a function, or a list with one for each response."""

    def __init__(self, sd: Any, parameters: Sequence[str], factors: Sequence[str]) -> None:
        self._parameters = tuple(parameters)
        self._parts = [
            _user_function(part, "sd", parameters, factors)
            if callable(part) or isinstance(part, UserFunction)
            else checks.positive(part, "sd")
            for part in parts_of(sd)
        ]
        functions = [part for part in self._parts if isinstance(part, UserFunction)]
        self.factors = tuple(name for function in functions for name in function.factors)
        self._steady = not any(function.uses_parameters for function in functions)

    def standardize(
        self, function: Function, names: Sequence[str], scope: Scope, width: int
    ) -> Standardized:
        """`function`, with `width` outputs and the parameters `names`, in standard deviations."""
        parts = [p.bind(scope, None) if isinstance(p, UserFunction) else p for p in self._parts]

        def deviation(nominals: Array, points: Points) -> Array:
            each = [
                np.full((1, 1, 1), p) if isinstance(p, float) else p.values(nominals, points)
                for p in parts
            ]
            sd = each[0] if len(each) == 1 else np.concatenate(np.broadcast_arrays(*each), axis=2)
            if not (valid := (sd > 0) & (sd < np.inf)).all():
                row, place, output = np.argwhere(~valid)[0]
                raise InputError(
                    f"sd must be positive and finite, but is {sd[row, place, output]:g} at "
                    f"{_place(self._parameters, nominals, points, row, place)}. "
                    "Leave that point out, or give sd a floor."
                )
            return sd

        entries = deviation(scope.samples[:1], scope.points).shape[2]
        if entries not in (1, width):
            raise InputError(
                f"sd has {entries} entries for {width} responses. Give one, or one for each."
            )
        return Standardized(function, names, "the response", deviation, steady=self._steady)


class Covariance:
    """Correlated errors. `covariance` is a matrix, or a function that returns one."""

    def __init__(self, covariance: Any, parameters: Sequence[str], factors: Sequence[str]) -> None:
        self._parameters = tuple(parameters)
        self._source: UserFunction | Array
        self.factors: tuple[str, ...] = ()
        if callable(covariance) or isinstance(covariance, UserFunction):
            self._source = _user_function(covariance, "covariance", parameters, factors, _Entries)
            self.factors = self._source.factors
        else:
            self._source = _whiteners(_matrix(covariance)[None, None], lambda *_: "")

    def standardize(
        self, function: Function, names: Sequence[str], scope: Scope, width: int
    ) -> Standardized:
        """`function`, with `width` outputs and the parameters `names`, whitened."""
        source = self._source
        if not isinstance(source, UserFunction):
            _check_width(source.shape[2], width)
            return Whitened(function, names, lambda *_: source, scope.samples[:1], steady=True)
        entries = source.bind(scope, None)

        def whiteners(nominals: Array, points: Points) -> Array:
            flat = entries.values(nominals, points)
            _check_width(round(flat.shape[2] ** 0.5), width)
            return _whiteners(
                flat.reshape(*flat.shape[:2], width, width),
                lambda row, place: f" at {_place(self._parameters, nominals, points, row, place)}",
            )

        steady = not source.uses_parameters
        return Whitened(function, names, whiteners, scope.samples[:1], steady=steady)


Noise: TypeAlias = Deviations | Covariance


def noise_of(sd: Any, covariance: Any, parameters: Sequence[str], factors: Sequence[str]) -> Noise:
    """The noise of a response. In its functions, a name that is both means the factor."""
    parameters = [f"the coefficient of {name}" if name in factors else name for name in parameters]
    if covariance is None:
        return Deviations(sd, parameters, factors)
    if not (sd is None or (isinstance(sd, Real) and sd == 1)):
        raise InputError(
            "Give sd or covariance, not both. The diagonal of covariance holds the squares of sd."
        )
    return Covariance(covariance, parameters, factors)


def parts_of(sd: Any) -> list[Any]:
    """`sd` as a list, with one entry or one for each response."""
    parts = list(sd.flat) if isinstance(sd, np.ndarray) else outputs(sd)
    if not parts:
        raise InputError("sd is empty. Give one value, or one for each response.")
    return parts


def entries_of(matrix: Any) -> list[Any]:
    """The entries of a square matrix, row by row. Each may be an array with a value per point."""
    if hasattr(matrix, "columns") or isinstance(matrix, np.matrix):
        matrix = np.asarray(matrix)
    if not isinstance(matrix, list | tuple | np.ndarray) or getattr(matrix, "size", 0) == 1:
        return [matrix]
    if isinstance(matrix, np.ndarray) and matrix.ndim == 3:
        if len(set(matrix.shape)) == 1:
            raise ValueError("A cube does not show which axis holds the points.")
        matrix = np.moveaxis(matrix, 0, 2) if matrix.shape[1] == matrix.shape[2] else matrix
    rows = [list(row) if isinstance(row, list | tuple) or np.ndim(row) else [] for row in matrix]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError(
            "covariance must be a square matrix, with a row and a column for each response, or a "
            "function that returns one. For independent errors, give sd."
        )
    return [entry for row in rows for entry in row]


@dataclass(frozen=True)
class _Entries:
    """A function that returns a matrix, as one with an output for each entry."""

    function: Callable[..., Any]

    def __call__(self, /, **values: Any) -> list[Any]:
        return entries_of(self.function(**values))


def _user_function(
    function: Any,
    what: str,
    parameters: Sequence[str],
    factors: Sequence[str],
    wrap: Callable[[Any], Any] = lambda function: function,
) -> UserFunction:
    if isinstance(function, UserFunction):
        return function
    arguments = argument_names(function, what, [*parameters, *factors])
    return UserFunction(wrap(function), arguments, parameters, what)


def _matrix(covariance: Any) -> Array:
    entries = [checks.finite(entry, "An entry of covariance") for entry in entries_of(covariance)]
    return np.reshape(entries, (round(len(entries) ** 0.5), -1))


def _check_width(size: int, width: int) -> None:
    if size != width:
        raise InputError(
            f"covariance is {size} × {size}, but a run has {width} response{'s' * (width > 1)}. "
            "It is between the responses of one run: give it a row and a column for each."
        )


def _whiteners(matrices: Array, where: Callable[[int, int], str]) -> Array:
    """For covariances Σ (m, n, r, r), the lower triangular W with W·Σ·W' = I."""

    def refuse(faulty: Array, fault: str, remedy: str) -> NoReturn:
        row, place = np.argwhere(faulty)[0][:2]
        shown = np.array2string(matrices[row, place], precision=6, threshold=25, separator=", ")
        raise InputError(
            f"covariance must be symmetric and positive definite, but {fault}{where(row, place)}: "
            f"{' '.join(shown.split())}. {remedy}"
        )

    variances = np.diagonal(matrices, axis1=2, axis2=3)
    if not (finite := np.isfinite(matrices)).all():
        refuse(~finite, "is not finite", "Leave that point out, or define it there.")
    if (variances <= 0).any():
        refuse(variances <= 0, "has a variance that is not positive", "Give the diagonal a floor.")
    sd = np.sqrt(variances)
    correlations = matrices / sd[..., None] / sd[..., None, :]
    if (lopsided := abs(correlations - correlations.mT) > _ASYMMETRY).any():
        refuse(lopsided, "is not symmetric", "Fill in both triangles alike.")
    try:
        roots = np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        roots = np.zeros_like(correlations)
    if np.diagonal(roots, axis1=2, axis2=3).min() ** 2 <= _LEAST_VARIANCE:
        least = np.linalg.eigvalsh(correlations)[..., 0]
        refuse(
            least == least.min(),
            "is not positive definite",
            "Check the correlations, and leave out a response that the others determine.",
        )
    return np.asarray(np.tril(np.linalg.inv(roots)) / sd[..., None, :])


def _place(parameters: Sequence[str], nominals: Array, points: Points, row: int, place: int) -> str:
    point = {k: v[row, place] for k, v in points.spread_over(len(nominals)).items()}
    return describe(point | dict(zip(parameters, nominals[row], strict=True)))
