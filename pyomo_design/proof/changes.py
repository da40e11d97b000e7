"""The changes of traced models over boxes of parameter values, as forms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..expressions.intervals import Interval, apply, as_interval
from ..expressions.polynomials import Polynomial
from ..expressions.taylor import Arithmetic, Taylor, midpoint, variables
from ..points import Measure, Points
from ..responses.standardized import Standardized
from ..responses.traced import Traced
from .forms import Form, form_of, pad, stack

_BLURRED = 1e-11  # relative to a change: an error that an ill-conditioned model cannot afford


class Expansion:
    """Taylor models at the centres of m boxes (d, m), whose variables are θ.

    Where `nominal` is None, θ⁰ is the second half of the variables.
    """

    def __init__(self, boxes: Interval, nominal: Array | None, arithmetic: Arithmetic) -> None:
        self._boxes, self._nominal, self._arithmetic = boxes, nominal, arithmetic
        self._centre, half = midpoint(boxes)
        self._variables = variables(boxes, self._centre, half * (boxes.high > boxes.low))

    def change(self, model: Standardized, measure: Measure) -> Form:
        """√w·(f(θ) − f(θ⁰)) / unit."""
        size, points = len(model.parameters), measure.points
        origin = halves(self._boxes, self._nominal)[1]
        outputs = self._run(model, self._variables[:size], points)
        if self._nominal is None:
            starts: Sequence[Any] = self._run(model, self._variables[size:], points)
        else:
            low, high = traced(model).enclose(_widened(origin, points), points, slopes=False)
            starts = [Interval(low[:, each], high[:, each]) for each in range(len(outputs))]
        changes = self._differences(outputs, starts)
        if self._nominal is not None:
            self._sharpen(changes, model, points)
        return self._form(changes, scale_of(model, origin, measure))

    def excess(self, model: Standardized, points: Points, base: Interval, scale: Array) -> Form:
        """(f(θ) − base)·scale, for a `base` and a `scale` of shape (n, r, 1)."""
        outputs = self._run(model, self._variables, points)
        starts = [Interval(base.low[:, each], base.high[:, each]) for each in range(len(outputs))]
        return self._form(self._differences(outputs, starts), scale)

    def linear(self, matrix: Array) -> Form:
        """matrix·(θ − θ⁰)."""
        size, do = matrix.shape[1], self._arithmetic.apply
        origin = self._variables[size:] if self._nominal is None else self._nominal
        total: Any = 0.0
        for number, step in enumerate(self._differences(self._variables[:size], list(origin))):
            total = do("add", total, do("multiply", step, matrix[:, number, None]))
        return self._form([total], np.ones((len(matrix), 1, 1)))

    def one(self) -> Form:
        return self._form([_constant(1.0, self._variables[0])], np.ones((1, 1, 1)))

    def _differences(self, ends: Sequence[Taylor], starts: Sequence[Any]) -> list[Taylor]:
        pairs = zip(ends, starts, strict=True)
        return [self._arithmetic.apply("subtract", *pair) for pair in pairs]

    def _run(self, model: Standardized, theta: list[Taylor], points: Points) -> list[Taylor]:
        function = traced(model)
        inputs = function.data(points) | dict(zip(model.parameters, theta, strict=True))
        outputs = self._arithmetic.run(function.trace.values, inputs)
        return [each if isinstance(each, Taylor) else _constant(each, theta[0]) for each in outputs]

    def _form(self, outputs: list[Taylor], scale: Array) -> Form:
        shape = (len(scale), len(outputs), self._centre.shape[1])
        factors = np.broadcast_to(scale, shape).swapaxes(0, 1)
        return stack([form_of(*pair) for pair in zip(outputs, factors, strict=True)])

    def _sharpen(self, changes: list[Taylor], model: Standardized, points: Points) -> None:
        """Near θ⁰ a subtraction cancels. A series along the step from θ⁰ to the centre does not."""
        assert self._nominal is not None
        close = np.zeros(self._centre.shape[1], dtype=bool)
        for (low, high), step in changes:
            if step.monomials:
                close |= (high[0] - low[0]).max(0) > _BLURRED * (abs(low[0]) + step.size).max(0)
        if not len(near := np.flatnonzero(close)):
            return
        columns = {k: v[near] if v.ndim == 2 else v for k, v in points.columns.items()}
        line = _line(self._nominal[:, None], self._centre[:, near])
        series = self._run(model, line, Points(columns, points.size))
        for change, (_, step) in zip(changes, series, strict=True):
            error = step.spread[0] + pad(len(step.terms)) * step.size
            sharp = apply("add", step.terms.sum(0), Interval(-error, error))
            low, high = change.at_centre
            low[:, near], high[:, near] = (
                np.fmax(low[:, near], sharp.low),
                np.fmin(high[:, near], sharp.high),
            )


def halves(boxes: Interval, nominal: Array | None) -> tuple[Interval, Interval]:
    """The boxes of θ and of θ⁰. Where `nominal` is None, θ⁰ is the second half of the variables."""
    if nominal is not None:
        return boxes, Interval(nominal[:, None], nominal[:, None].copy())
    size = len(boxes.low) // 2
    return Interval(*(b[:size] for b in boxes)), Interval(*(b[size:] for b in boxes))


def scale_of(model: Standardized, origin: Interval, measure: Measure) -> Array:
    """√w / unit, with shape (n, r or 1, m or 1). The unit is the same for all of `origin`."""
    nominal = np.broadcast_to(origin.low.T[:1], (_batch(measure.points), len(origin.low)))
    unit = model.unit(nominal, measure.points)
    scale: Array = (np.sqrt(measure.weights)[:, None] / unit).transpose(1, 2, 0)
    return scale


def traced(model: Standardized) -> Traced:
    assert isinstance(model.function, Traced)
    return model.function


def _line(start: Array, ends: Array) -> list[Taylor]:
    """The parameters start + t·(ends − start), as models in the one variable t from 0 to 1."""
    start = np.broadcast_to(start, ends.shape)
    hull = Interval(np.minimum(start, ends), np.maximum(start, ends))
    return [
        variables(Interval(low[None], high[None]), at[None], (end - at)[None])[0]
        for low, high, at, end in zip(*hull, start, ends, strict=True)
    ]


def _constant(value: Any, like: Taylor) -> Taylor:
    nothing: Polynomial = like.change.booked(np.array(0.0))
    return Taylor(Interval(*(end + np.zeros((2, 1, 1)) for end in as_interval(value))), nothing)


def _batch(points: Points) -> int:
    """The number of rows where each box has its own points, else 1."""
    return max((len(c) for c in points.columns.values() if c.ndim == 2), default=1)


def _widened(boxes: Interval, points: Points) -> Interval:
    shape = (len(boxes.low), _batch(points))
    return Interval(np.broadcast_to(boxes.low, shape), np.broadcast_to(boxes.high, shape))
