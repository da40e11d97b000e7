"""A function that was traced into an expression: exact derivatives, batches and enclosures."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, batches
from ..expressions.derivatives import differentiate
from ..expressions.graph import Graph
from ..expressions.intervals import Interval, as_interval, as_slope
from ..expressions.tape import Tape
from ..points import Points
from .function import Function, Scope, outputs


class Trace:
    """The tapes of a function's outputs, alone and followed by their derivatives."""

    def __init__(
        self, function: Callable[..., Any], parameters: Sequence[str], factors: Sequence[str]
    ) -> None:
        self.parameters, self.factors = tuple(parameters), tuple(factors)
        self._function, graph = function, Graph()
        symbols = {name: graph.input(name) for name in (*parameters, *factors)}
        try:
            results = [graph.symbol(entry) for entry in self.outputs(symbols)]
        finally:
            # NumPy wraps the refusal in errors of its own, and a function may catch it and go on.
            if graph.refusal is not None:
                raise graph.refusal
        self.width = len(results)
        self.values = Tape(results)
        self._inputs = [symbols[name] for name in parameters]
        self._slopes = differentiate(results, self._inputs)
        self.jacobian = Tape(results + self._slopes)

    def outputs(self, symbols: Mapping[str, Any]) -> list[Any]:
        """The function's outputs for these symbols, which may be of another graph."""
        result = self._function(**{k: symbols[k] for k in (*self.parameters, *self.factors)})
        return [entry for part in outputs(result) for entry in np.array(part, object).ravel()]

    @cached_property
    def hessian(self) -> Tape:
        """For each output, the upper triangle of its second derivatives, row by row."""
        size = len(self._inputs)
        full = differentiate(self._slopes, self._inputs)
        upper = np.ravel_multi_index(np.triu_indices(size), (size, size))
        return Tape([full[r * size**2 + k] for r in range(self.width) for k in upper])


class Traced(Function):
    """A trace, evaluated with NumPy."""

    def __init__(self, trace: Trace, scope: Scope) -> None:
        super().__init__(scope)
        self.trace = trace
        self.smooth = not trace.values.uses(
            "absolute", "minimum", "maximum", "where", "less", "less_equal"
        )

    def values(self, theta: Array, points: Points) -> Array:
        return self._run(self.trace.values, self.trace.width, theta, points).transpose(1, 2, 0)

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        width = self.trace.width
        stacked = self._run(self.trace.jacobian, width * (1 + theta.shape[1]), theta, points)
        slopes = stacked[width:].reshape(width, theta.shape[1], *stacked.shape[1:])
        return stacked[:width].transpose(1, 2, 0), slopes.transpose(2, 3, 0, 1)

    def hessian(self, theta: Array, points: Points) -> Array | None:
        width, size = self.trace.width, len(theta)
        first, second = np.triu_indices(size)
        stacked = self._run(self.trace.hessian, width * len(first), theta[None], points)
        hessian = np.empty((points.size, width, size, size))
        upper = stacked[:, 0].T.reshape(points.size, width, -1)
        hessian[:, :, first, second] = hessian[:, :, second, first] = upper
        return hessian

    def columns(self, points: Points) -> dict[str, Array]:
        """The inputs of the trace other than the parameters. Here they are the factors."""
        return points.columns

    def data(self, points: Points) -> dict[str, Any]:
        """Those inputs with shape (n, m or 1), to go with m boxes."""
        return {name: _across(column).T for name, column in self.columns(points).items()}

    def enclose(self, boxes: Interval, points: Points, *, slopes: bool) -> Interval:
        """Bounds over m boxes, given with shape (p, m).

        The result has shape (n, r, m), or with `slopes` (n, r, 1 + p, m): the value, then its
        derivatives. The boxes come last, because they are the long axis.
        """
        inputs = self.data(points)
        inputs.update(zip(self.trace.parameters, map(Interval, *boxes), strict=True))
        width, (size, count) = self.trace.width, boxes.low.shape
        results = (self.trace.jacobian if slopes else self.trace.values)(inputs, enclose=True)
        bounds = np.empty((2, points.size, width, 1 + size if slopes else 1, count))
        for number, result in enumerate(results):
            output, slot = (number, -1) if number < width else divmod(number - width, size)
            ends = as_interval(result) if number < width else as_slope(result)
            bounds[0, :, output, slot + 1], bounds[1, :, output, slot + 1] = ends
        return Interval(*(bounds if slopes else bounds[:, :, :, 0]))

    def _run(self, tape: Tape, width: int, theta: Array, points: Points) -> Array:
        """The tape's outputs with shape (width, m, n), computed in pieces that fit the cache."""
        count, size = len(theta), points.size
        inputs = {name: _across(column) for name, column in points.columns.items()}
        inputs.update(zip(self.trace.parameters, theta.T[:, :, None], strict=True))
        if tall := count > size:  # NumPy is fastest with the long axis last.
            inputs = {name: np.ascontiguousarray(value.T) for name, value in inputs.items()}
            count, size = size, count
        stacked = np.empty((width, count, size))
        for part in batches(size, count, min(1 << 15, (1 << 24) // len(tape))):
            piece = {k: v if v.shape[1] == 1 else v[:, part] for k, v in inputs.items()}
            for row, result in zip(stacked, tape(piece), strict=True):
                row[:, part] = result
        return stacked.transpose(0, 2, 1) if tall else stacked


def _across(column: Array) -> Array:
    """A column with two axes, the points on the second, and booleans as numbers."""
    column = column * 1.0 if column.dtype == bool else column
    return column if column.ndim == 2 else column[None]
