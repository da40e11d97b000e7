"""Taylor models: a tape's outputs on boxes, as polynomials with a remainder.

Interval arithmetic forgets that two results move together. A polynomial keeps that, so the
changes of a response at different points can cancel, as they do in an ill-conditioned model.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from . import intervals
from .derivatives import differentiate
from .graph import Graph
from .intervals import Interval
from .polynomials import TINY, Polynomial
from .tape import Tape

_STEPS = ("less", "less_equal", "equal", "sign")
_LOWERED = 4096 * EPSILON  # for the rounded exponents y − 2, y − 3, … in the derivatives of x**y


class Taylor(NamedTuple):
    """A function of y in [−1, 1]^d: bounds (2, n, m) at y = 0 and throughout, and its change."""

    bounds: Interval
    change: Polynomial

    @property
    def at_centre(self) -> Interval:
        return Interval(self.bounds.low[0], self.bounds.high[0])

    @property
    def range(self) -> Interval:
        return Interval(self.bounds.low[1], self.bounds.high[1])


def variables(boxes: Interval, centre: Array, half: Array) -> list[Taylor]:
    """The variables centre + half·y of m boxes (d, m). A rounded `half` is allowed for.

    The models that come of them hold for the y that lie in the boxes, which must hold the centre.
    """
    models = []
    for number, step in enumerate(half):
        spread = np.zeros((len(half), 1, len(step)))
        spread[number] = 2 * EPSILON * abs(step)
        bounds = Interval(*(np.stack([centre[number], end[number]])[:, None] for end in boxes))
        monomials = ((number,),) if step.any() else ()
        terms = step[None, None][: len(monomials)]
        models.append(Taylor(bounds, Polynomial(monomials, terms, spread)))
    return models


@dataclass
class Arithmetic:
    """Taylor models up to the degree `order`, with a count of the operations and their numbers."""

    order: int
    operations: int = 0
    numbers: int = 0

    def run(self, tape: Tape, inputs: Mapping[str, Any]) -> list[Any]:
        """The outputs. Those that depend on no Taylor model are floats, and count as data."""

        def step(operation: str, on_floats: Callable[..., Any], operands: list[Any]) -> Any:
            if any(isinstance(operand, Taylor) for operand in operands):
                return self.apply(operation, *operands)
            return on_floats(*operands)

        return tape.interpret(inputs, step)

    def apply(self, operation: str, *operands: Any) -> Taylor:
        """An operation of a trace, on at least one Taylor model and any data."""
        bounds = intervals.apply(operation, *(_bounds(operand) for operand in operands))
        with np.errstate(all="ignore"):
            return self._at_best(bounds, self._change(operation, operands), operands)

    def _change(self, operation: str, operands: tuple[Any, ...]) -> Polynomial:
        a, b = operands[0], operands[-1]
        if operation == "negative":
            change: Polynomial = a.change.negated()
            return change
        if operation in ("add", "subtract"):
            parts = [a.change] if isinstance(a, Taylor) else []
            if isinstance(b, Taylor):
                parts.append(b.change if operation == "add" else b.change.negated())
            return reduce(Polynomial.plus, parts)
        if operation == "multiply":
            return self._product(a, b)
        if operation == "divide":
            return self._quotient(a, b)
        if operation == "power" and isinstance(b, Taylor):
            logarithm = self.apply("log", a) if isinstance(a, Taylor) else intervals.apply("log", a)
            return self.apply("exp", self.apply("multiply", logarithm, b)).change
        if operation in ("minimum", "maximum"):
            return self._extreme(a, b, 1.0 if operation == "maximum" else -1.0)
        if operation == "where":
            return _branch(*operands)
        if operation in _STEPS:
            return _unknown(operands)
        return self._composed(operation, a, *operands[1:])

    def _product(self, a: Any, b: Any) -> Polynomial:
        parts = [
            one.change.scaled(*midpoint(_at_centre(other)))
            for one, other in ((a, b), (b, a))
            if isinstance(one, Taylor)
        ]
        if len(parts) == 2:
            parts.append(a.change.times(b.change, self.order))
        return reduce(Polynomial.plus, parts)

    def _quotient(self, a: Any, b: Any) -> Polynomial:
        if isinstance(b, Taylor):
            return self._product(a, self.apply("power", b, -1.0))
        change: Polynomial = a.change
        return change.scaled(*midpoint(intervals.apply("divide", 1.0, b)))

    def _extreme(self, a: Any, b: Any, sign: float) -> Polynomial:
        """max(a, b) is (a + b + |a − b|) / 2, unless one of them is the larger throughout."""
        gap = self.apply("subtract", *((a, b) if sign > 0 else (b, a)))
        kink = self.apply("absolute", gap).change.scaled(np.array(sign), 0.0)
        mixed = self._change("add", (a, b)).plus(kink).scaled(np.array(0.5), 0.0)
        first, second = (_change_of(operand, mixed) for operand in (a, b))
        return first.where(gap.range.low >= 0, second.where(gap.range.high <= 0, mixed))

    def _composed(self, operation: str, argument: Taylor, *exponent: Any) -> Polynomial:
        """Taylor's formula with Lagrange's remainder. Each entry stops where that is least."""
        change = argument.change
        square = bool(exponent) and np.ndim(exponent[0]) == 0 and exponent[0] == 2
        if square:
            linear = change.scaled(*(2 * part for part in midpoint(argument.at_centre)))
            return linear.plus(change.times(change, self.order))
        series = _series(operation, argument, exponent, self.order)
        last = series.remainders.argmin(0) + 1
        result, power = change.booked(series.remainders.min(0)), change
        for degree in range(1, min(last.max(), self.order) + 1):
            power = power.times(change, self.order) if degree > 1 else change
            options = series.at_centre[degree - 1], series.throughout[degree - 1]
            middle, radius = (
                np.where(last > degree, inner, np.where(last == degree, final, 0.0))
                for inner, final in zip(*options, strict=True)
            )
            result = result.plus(power.scaled(middle, radius))
        return result

    def _at_best(self, bounds: Interval, change: Polynomial, operands: tuple[Any, ...]) -> Taylor:
        """The model, with the plain range in place of a polynomial that says less than it."""
        swing = _swing(bounds)
        useful = change.spread.sum(0) < swing
        if not useful.all():
            parts = [each.change for each in operands if isinstance(each, Taylor)]
            blamed = change.where(np.isfinite(change.size), reduce(Polynomial.plus, parts))
            change = change.where(useful, blamed.booked(swing))
        self.operations += 1
        self.numbers += change.terms.size + change.spread.size
        return Taylor(_narrowed(bounds, change.size), change)


class _Series(NamedTuple):
    """For each degree from 1, a function's Taylor coefficient as a middle and a radius.

    A series may end at any degree, with the middle of that coefficient `throughout` the range.
    """

    at_centre: list[tuple[Array, Array]]
    throughout: list[tuple[Array, Array]]
    remainders: Array


def _series(operation: str, argument: Taylor, exponent: tuple[Any, ...], order: int) -> _Series:
    inputs = dict(zip(("x", "y"), (argument.bounds, *exponent), strict=False))
    power = reach = np.fmin(argument.change.size, _swing(argument.bounds))
    at_centre, throughout, remainders = [], [], []
    for degree, slope in enumerate(_derivatives(operation, order + 1)(inputs, enclose=True), 1):
        ends = np.broadcast_arrays(*intervals.as_slope(slope), argument.bounds.low)[:2]
        middle, radius = (part / math.factorial(degree) for part in midpoint(Interval(*ends)))
        radius = radius + (abs(middle) + radius) * (_LOWERED if degree > 1 else 0.0) + TINY
        at_centre.append((middle[0], radius[0]))
        throughout.append((middle[1], np.zeros(())))
        rest = radius[1] if degree <= order else radius[1] + abs(middle[1])
        remainders.append(rest * power * (1 + _LOWERED))
        power = power * reach + TINY
    # A derivative bounds nothing if an earlier one may be undefined.
    usable = np.logical_and.accumulate(np.isfinite(remainders))
    return _Series(at_centre, throughout, np.where(usable, remainders, np.inf))


def midpoint(bounds: Interval) -> tuple[Array, Array]:
    """The middle of the bounds, and a radius round it that reaches them."""
    middle = bounds.low / 2 + bounds.high / 2
    return middle, np.maximum(bounds.high - middle, middle - bounds.low) * (1 + 4 * EPSILON)


def _swing(bounds: Interval) -> Array:
    """The most that a function can differ from its value at the centre."""
    low, high = bounds
    swing = np.maximum(high[1] - low[0], high[0] - low[1]) * (1 + 4 * EPSILON)
    return np.where(low[1] == high[1], 0.0, swing)


def _narrowed(bounds: Interval, size: Array) -> Interval:
    """The bounds, given that the function is within `size` of its value at the centre."""
    size = np.where(size < np.inf, size, np.inf)
    reach = intervals.apply("add", Interval(bounds.low[0], bounds.high[0]), Interval(-size, size))
    low, high = (np.array(np.broadcast_to(end, (2, *reach.low.shape))) for end in bounds)
    np.copyto(low[1], reach.low, where=reach.low > low[1])
    np.copyto(high[1], reach.high, where=reach.high < high[1])
    return Interval(low, high)


def _branch(condition: Any, a: Any, b: Any) -> Polynomial:
    unknown = _unknown((condition, a, b))
    low, high = condition.range if isinstance(condition, Taylor) else (condition, condition)
    otherwise = _change_of(b, unknown).where(np.asarray((low == 0) & (high == 0)), unknown)
    return _change_of(a, unknown).where(np.asarray((low > 0) | (high < 0)), otherwise)


def _unknown(operands: tuple[Any, ...]) -> Polynomial:
    """A change of which nothing is known."""
    change = next(operand.change for operand in operands if isinstance(operand, Taylor))
    return change.booked(np.array(np.inf))


def _change_of(operand: Any, like: Polynomial) -> Polynomial:
    return operand.change if isinstance(operand, Taylor) else like.booked(np.array(0.0))


def _bounds(operand: Any) -> Any:
    return operand.bounds if isinstance(operand, Taylor) else operand


def _at_centre(operand: Any) -> Interval:
    return operand.at_centre if isinstance(operand, Taylor) else intervals.as_interval(operand)


@cache
def _derivatives(operation: str, count: int) -> Tape:
    """The first `count` derivatives in x of a function of x, or of x**y."""
    graph = Graph()
    x, y = graph.input("x"), graph.input("y")
    slopes = [graph.apply(operation, x, y) if operation == "power" else graph.apply(operation, x)]
    for _ in range(count):
        slopes += differentiate(slopes[-1:], [x])
    return Tape(slopes[1:])
