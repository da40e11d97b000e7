"""Taylor forms: the change of a traced model over boxes, as a polynomial plus a remainder.

Arrays have the boxes on their last axis. Sums of interval midpoints are done in floats, so each
radius includes a share of its midpoint that covers their rounding.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..expressions.intervals import Interval, apply
from ..points import Points
from ..responses.standardized import Standardized
from ..responses.traced import Traced


class Form(NamedTuple):
    """A vector (n, m) on m boxes, each the image of y in [−1, 1]^d.

    It is centre + slope·y + Σ bend·y[j]·y[k], give or take error + Σ spread. The sum is over the
    pairs j ≤ k, in the order of `np.triu_indices`.
    """

    centre: Array
    error: Array
    slope: Array  # (n, d, m)
    bend: Array  # (n, pairs, m)
    spread: Array  # (n, d, m), the remainder, by the variable that it is due to
    least: Array  # (m,), bounds of the vector's length from its plain range
    most: Array

    @property
    def doubt(self) -> Array:
        """By how much (n, m) the vector can differ from the polynomial."""
        return np.asarray(self.error + self.spread.sum(1))

    def take(self, index: Array) -> "Form":
        return Form(*(part[..., index] for part in self))

    def terms(self) -> Array:
        """The polynomial's coefficients, (m, n, 1 + d + pairs)."""
        stacked = np.concatenate([self.centre[:, None], self.slope, self.bend], axis=1)
        return np.ascontiguousarray(stacked.transpose(2, 0, 1))

    def slack(self) -> Array:
        """The most that the terms beyond the linear one can add, (n, d, m), by variable."""
        return np.asarray(self.spread + by_variable(self.slope.shape[1]) @ abs(self.bend))


def by_variable(size: int) -> Array:
    """The matrix (d, pairs) that shares each pair's amount between its two variables."""
    first, second = np.triu_indices(size)
    return np.asarray((np.eye(size)[first] + np.eye(size)[second]).T / 2)


def halves(boxes: Interval, nominal: Array | None) -> tuple[Interval, Interval]:
    """The boxes of θ and of θ⁰. Where `nominal` is None, θ⁰ is the second half of the variables."""
    if nominal is not None:
        return boxes, Interval(nominal[:, None], nominal[:, None].copy())
    size = len(boxes.low) // 2
    return Interval(*(b[:size] for b in boxes)), Interval(*(b[size:] for b in boxes))


def change_form(
    model: Standardized, boxes: Interval, nominal: Array | None, points: Points, weights: Array
) -> Form:
    """√w·(f(θ) − f(θ⁰)) / unit over the boxes.

    The mean-value form needs only slopes. The second-order form replaces it wherever that has
    the smaller remainder: on small boxes it escapes most of the overestimate that comes from a
    parameter occurring twice, but it fails across a kink.
    """
    function, (size, count) = traced(model), boxes.low.shape
    middle = (boxes.low + boxes.high) / 2
    half = np.maximum(boxes.high - middle, middle - boxes.low) * (1 + 2 * EPSILON)
    moving = (half > 0).any(1)
    scale = _scale(model, halves(boxes, nominal)[1], points, weights)

    def change(over: Interval) -> tuple[Interval, Interval]:
        theta, origin = halves(over, nominal)
        value, slope = _split(function.enclose(theta, points, slopes=True))
        if nominal is None:
            start, backward = _split(function.enclose(origin, points, slopes=True))
            both = zip(slope, apply("negative", backward), strict=True)
            slope = Interval(*(np.concatenate(pair, axis=2) for pair in both))
        else:
            start = function.enclose(_widened(origin, points), points, slopes=False)
        return apply("subtract", value, start), slope

    def scaled(bounds: Interval, widths: Array, used: Array) -> list[Array]:
        parts = _midpoint(bounds, scale[:, :, None] * widths)
        for part in parts:
            part[:, :, ~used] = 0.0
        return [part.reshape(-1, *widths.shape) for part in parts]

    (value, slope), (at_centre, tangent) = change(boxes), change(Interval(middle, middle.copy()))
    centre, error = (x.reshape(-1, count) for x in _midpoint(at_centre, scale))
    low, high = ((x * scale).reshape(-1, count) for x in value)
    least = norm(np.maximum(np.maximum(low, -high), 0)) * (1 - _pad(len(low)))
    most = norm(np.maximum(-low, high)) * (1 + _pad(len(low)))
    linear, spread = scaled(slope, half, moving)
    first, second = np.triu_indices(size)
    flat = Form(
        centre, error, linear, np.zeros((len(centre), len(first), count)), spread, least, most
    )
    widths = half[first] * half[second] * np.where(first == second, 0.5, 1.0)[:, None]
    bend, doubt = scaled(
        _bends(function, boxes, nominal, points), widths, moving[first] & moving[second]
    )
    exact, rounding = scaled(tangent, half, moving)
    bent = flat._replace(slope=exact, bend=bend, spread=rounding + by_variable(size) @ doubt)
    # The bends count half, since those of different points partly cancel.
    cost = (bent.spread.sum(1) + abs(bend).sum(1) / 2)[:, None]
    better = cost < np.where(np.isnan(spread), np.inf, spread).sum(1, keepdims=True)
    return flat._replace(
        slope=np.where(better, exact, linear),
        bend=np.where(better, bend, 0.0),
        spread=np.where(better, bent.spread, spread),
    )


def slope_bounds(
    model: Standardized, hull: Interval, origin: Interval, points: Points, weights: Array
) -> list[Array]:
    """The midpoints and radii (m, n, p) of the derivatives of √w·f / unit over boxes of θ."""
    slope = _split(traced(model).enclose(hull, points, slopes=True))[1]
    parts = _midpoint(slope, _scale(model, origin, points, weights)[:, :, None])
    return [part.reshape(-1, *hull.low.shape).transpose(2, 0, 1) for part in parts]


def traced(model: Standardized) -> Traced:
    assert isinstance(model.function, Traced)
    return model.function


def norm(vectors: Array) -> Array:
    """The length along the first axis."""
    length: Array = np.sqrt(np.einsum("n...,n...->...", vectors, vectors))
    return length


def dot(a: Array, b: Array) -> Array:
    """The inner products along the first axis."""
    product: Array = np.einsum("nm,nm->m", a, b)
    return product


def _bends(function: Traced, boxes: Interval, nominal: Array | None, points: Points) -> Interval:
    """The second derivatives (n, r, pairs, m) of f(θ) − f(θ⁰)."""
    theta, origin = halves(boxes, nominal)
    own = function.enclose_bends(theta, points)
    if nominal is not None:
        return own
    size = len(theta.low)
    first, second = np.triu_indices(2 * size)
    bounds = np.zeros((2, *own.low.shape[:2], len(first), own.low.shape[3]))
    bounds[:, :, :, second < size] = own
    bounds[:, :, :, first >= size] = apply("negative", function.enclose_bends(origin, points))
    return Interval(*bounds)


def _scale(model: Standardized, origin: Interval, points: Points, weights: Array) -> Array:
    """√w / unit, with shape (n, r or 1, m or 1). The unit is the same for all of `origin`."""
    nominal = np.broadcast_to(origin.low.T[:1], (_batch(points), len(origin.low)))
    scale: Array = (np.sqrt(weights)[:, None] / model.unit(nominal, points)).transpose(1, 2, 0)
    return scale


def _batch(points: Points) -> int:
    """The number of rows where each box has its own points, else 1."""
    return max((len(c) for c in points.columns.values() if c.ndim == 2), default=1)


def _widened(boxes: Interval, points: Points) -> Interval:
    shape = (len(boxes.low), _batch(points))
    return Interval(np.broadcast_to(boxes.low, shape), np.broadcast_to(boxes.high, shape))


def _split(bounds: Interval) -> tuple[Interval, Interval]:
    return Interval(*(b[:, :, 0] for b in bounds)), Interval(*(b[:, :, 1:] for b in bounds))


def _pad(length: int) -> float:
    """A relative error that covers the sums over a vector of this length and over its terms."""
    return 8 * EPSILON * (length + 64)


def _midpoint(bounds: Interval, scale: Array) -> tuple[Array, Array]:
    pad = _pad(bounds.low.shape[0] * bounds.low.shape[1])
    middle = (bounds.low + bounds.high) * (0.5 * scale)
    return middle, (bounds.high - bounds.low) * ((0.5 + pad) * scale) + pad * abs(middle)
