"""Responses with correlated errors, mixed so that the errors are independent and of unit size."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from .function import Function, PointMemory
from .standardized import Standardized
from .traced import Trace, Traced

Whiteners = Callable[[Array, Points], Array]
"""From m nominal values and n points to lower triangular matrices, (m or 1, n or 1, r, r)."""

_MOST_TRACED = 60  # responses: the expression of their mixture grows with the square


class Whitened(Standardized):
    """W·η, where W·Σ·W' = I for the covariance Σ at the nominal value `reference` (1, p).

    Where Σ depends on parameters, another nominal value has a further mixing: see `units`.
    """

    def __init__(
        self,
        response: Function,
        parameters: Sequence[str],
        whiteners: Whiteners,
        reference: Array,
        *,
        steady: bool,
    ) -> None:
        self._response, self._whiteners, self._reference = response, whiteners, reference
        self._memory = PointMemory(self._at_reference)
        traced = isinstance(response, Traced) and response.trace.width <= _MOST_TRACED
        function = (_MixedTrace if traced else _Mixed)(response, self._memory)
        super().__init__(function, parameters, "the response", self._unit, steady=steady)

    def responses(self, theta: Array, points: Points) -> Array:
        plain = Standardized(self._response, self.parameters, self._what, self.unit, steady=True)
        return plain.values(theta, points)

    def units(self, nominals: Array, points: Points) -> tuple[Array, Array | None]:
        if self.steady or (nominals == self._reference).all():
            return np.ones((1, 1, 1)), None
        mixing = self._whiteners(nominals, points) @ np.linalg.inv(self._memory(points))
        return np.ones((1, 1, 1)), mixing

    def at(self, nominal: Array) -> Standardized:
        if self.steady:
            return self
        return Whitened(
            self._response, self.parameters, self._whiteners, nominal[None], steady=True
        )

    def like(self, function: Function, parameters: Sequence[str]) -> Standardized:
        def whiteners(nominals: Array, points: Points) -> Array:
            return self._memory(points)

        return Whitened(function, parameters, whiteners, function.scope.samples[:1], steady=True)

    def as_outputs(self, observations: Array, points: Points) -> Array:
        return np.asarray(self._memory(points)[0] @ observations[..., None])[..., 0]

    def _at_reference(self, points: Points) -> Array:
        return np.asarray(self._whiteners(self._reference, points)[0])

    def _unit(self, nominals: Array, points: Points) -> Array:
        unit, mixing = self.units(nominals, points)
        if mixing is not None:
            raise InputError(
                "This needs one covariance for all nominal values, but covariance depends on "
                "parameters. Put numbers in their place."
            )
        return unit


class _Mixed(Function):
    """The outputs of `response`, multiplied at each point by its matrix."""

    def __init__(self, response: Function, matrices: PointMemory) -> None:
        Function.__init__(self, response.scope)
        self._response, self._matrices = response, matrices
        self.sizes, self.rank_tolerance = response.sizes, response.rank_tolerance
        self.cheap, self.smooth = response.cheap, response.smooth
        if not isinstance(self, Traced):
            self.opaque = response.opaque or f"a run has over {_MOST_TRACED} correlated responses"
        self.noise = response.noise * self._cancellation()

    def values(self, theta: Array, points: Points) -> Array:
        return self._mix(self._response.values(theta, points)[..., None], points)[..., 0]

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        values, slopes = self._response.jacobian(theta, points, rough=rough)
        return self._mix(values[..., None], points)[..., 0], self._mix(slopes, points)

    def hessian(self, theta: Array, points: Points) -> Array | None:
        bends = self._response.hessian(theta, points)
        if bends is None:
            return None
        return self._mix(bends.reshape(1, *bends.shape[:2], -1), points).reshape(bends.shape)

    def _mix(self, columns: Array, points: Points) -> Array:
        self.failure = self._response.failure
        return np.asarray(self._matrices(points) @ columns)

    def _cancellation(self) -> float:
        """By how much the relative error grows, where strongly correlated responses cancel."""
        values = self._response.values(self.scope.samples[:4], self.scope.points)[..., None]
        values, matrices = (
            np.where(np.isfinite(values), values, 0),
            self._matrices(self.scope.points),
        )
        terms, sums = abs(matrices) @ abs(values), abs(matrices @ values)
        return max(1.0, float(terms.max() / sums.max())) if sums.any() else 1.0


class _MixedTrace(_Mixed, Traced):
    """The same with an expression, for proofs. The matrix's entries are further inputs of it."""

    _response: Traced

    @cached_property
    def trace(self) -> Trace:  # type: ignore[override]
        inner = self._response.trace
        entries = [_entry(i, j) for i, j in _lower(inner.width)]

        def mixed(**inputs: Any) -> list[Any]:
            parts = inner.outputs(inputs)
            terms = [
                [inputs[_entry(i, j)] * parts[j] for j in range(i + 1)] for i in range(len(parts))
            ]
            return [sum(row[1:], row[0]) for row in terms]

        return Trace(mixed, inner.parameters, [*inner.factors, *entries])

    def columns(self, points: Points) -> dict[str, Array]:
        matrices = self._matrices(points)
        matrices = np.broadcast_to(matrices, (len(matrices), points.size, *matrices.shape[2:]))
        matrices = matrices[0] if len(matrices) == 1 else matrices
        entries = {_entry(i, j): matrices[..., i, j] for i, j in _lower(matrices.shape[-1])}
        return self._response.columns(points) | entries


def _lower(size: int) -> list[tuple[int, int]]:
    return [(row, column) for row in range(size) for column in range(row + 1)]


def _entry(row: int, column: int) -> str:
    return f"<whitener {row}, {column}>"
