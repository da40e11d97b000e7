"""Lower bounds of √H on boxes of parameter values.

With r = √w·Δ and ψ(s) = s / √(1 + K·s²), the claim √H ≥ a is ‖r‖ ≥ a·ψ(‖q‖). Three tests bound
it, and the best counts: the plain ranges of ‖r‖ and ‖q‖; a mean-value form of v'r − a·ψ(‖q‖)
for a unit vector v; and, where r and q vanish together at θ⁰, a comparison of their slopes.

Arrays have the boxes on their last axis. Sums of interval midpoints are done in floats, so each
radius includes a share of its midpoint that covers their rounding.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..expressions.intervals import Interval, apply
from ..points import Measure, Points
from ..regression.model import Model
from ..regression.traced import Traced
from .ratio import Ratio
from .spectrum import Cone, Spectrum


class Form(NamedTuple):
    """A vector (n, m) on m boxes: centre ± error + (slope ± spread)·y for some y in [−1, 1]^d."""

    centre: Array
    error: Array
    slope: Array  # (n, d, m)
    spread: Array
    least: Array  # (m,), bounds of the vector's length from its plain range
    most: Array


class Verdict(NamedTuple):
    lower: Array  # for each pair of a box and a target, a lower bound of √H
    at_centre: Array  # for each pair, an upper bound of √H at the centre of the box
    priority: Array  # (d, m), how much each variable's width adds to the bounds' slack


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The tests for one design.

    A box has p variables, θ, with the fixed `nominal`; or 2p, θ and then θ⁰, where that is None.
    A finite `radius` restricts θ to a ball.
    """

    ratio: Ratio
    measure: Measure
    nominal: Array | None
    radius: float
    cone: Cone

    def test(self, boxes: Interval, owner: Array, target: Array, goal: float) -> Verdict:
        """Bound √H for pairs of the box `owner` and the gauge's point `target`.

        The bounds are tightest near `goal`, which is what has to be shown.
        """
        ratio, count = self.ratio, boxes.low.shape[1]
        paired = Interval(boxes.low[:, owner], boxes.high[:, owner])
        r = self._form(ratio.model, boxes, self.measure.points, self.measure.weights)
        q = self._form(ratio.gauge, paired, self._targets(target), np.ones(1))
        ceiling, rise, most = self._ceiling(q)
        distance = _norm(q.centre)
        order = np.argsort(distance, kind="stable")
        leader = np.empty(count, dtype=int)
        leader[owner[order]] = order
        normal, room = self._sphere(boxes)
        floor, fall = _floor(r, goal * rise[:, leader], normal, room)
        at_zero = _least_on_box(floor, fall, normal, room)[owner]
        at_goal = _least_on_box(
            floor[owner] - goal * ceiling,
            fall[:, owner] - goal * rise,
            normal[:, owner],
            room[owner],
        )
        # The margin is concave in a, so it is not negative up to where its chord is zero.
        chord = np.where(at_goal >= 0, goal, goal * at_zero / (at_zero - at_goal))
        lower = np.fmax(
            np.fmax(r.least[owner], at_zero) / self._psi(most),
            np.where((at_zero > 0) | (at_goal >= 0), chord, 0),
        )
        lower = np.where(np.isnan(r.least[owner] + q.most), 0.0, np.fmax(lower, 0.0))
        lower[(q.most == 0) | (room[owner] < -_norm(boxes.high - boxes.low)[owner] / 2)] = np.inf
        near = np.flatnonzero((lower < goal) & self._near(boxes)[owner])
        if len(near):
            lower[near] = np.fmax(lower[near], self._by_slopes(boxes, owner[near], target[near]))
        shortest = np.maximum(distance - _norm(q.error), 0)
        at_centre = (_norm(r.centre) + _norm(r.error))[owner] / self._psi(shortest)
        bend = _norm(r.spread) + goal * _norm(q.spread[:, :, leader])
        reach = _norm(r.slope) + goal * _norm(q.slope[:, :, leader]) + bend
        priority = bend / (bend.max(0) + 1e-300) + reach / (reach.max(0) + 1e-300)
        return Verdict(lower, np.where(room[owner] >= 0, at_centre, np.inf), priority)

    def _targets(self, target: Array) -> Points:
        over = self.ratio.over
        return over if over.size == 1 else over.take(target[:, None])

    def _psi(self, distance: Array) -> Array:
        saturated: Array = 1 / np.sqrt(self.ratio.K + 1 / distance**2)
        return saturated

    def _halves(self, boxes: Interval) -> tuple[Interval, Interval]:
        """The boxes of θ and of θ⁰."""
        if self.nominal is not None:
            return boxes, Interval(self.nominal[:, None], self.nominal[:, None].copy())
        size = len(boxes.low) // 2
        return Interval(*(b[:size] for b in boxes)), Interval(*(b[size:] for b in boxes))

    def _scale(self, model: Model, origin: Interval, points: Points, weights: Array) -> Array:
        """√w / unit, with shape (n, r or 1, m or 1)."""
        nominal = np.broadcast_to(origin.low.T[:1], (_batch(points), len(origin.low)))
        scale: Array = (np.sqrt(weights)[:, None] / model.unit(nominal, points)).transpose(1, 2, 0)
        return scale

    def _form(self, model: Model, boxes: Interval, points: Points, weights: Array) -> Form:
        function, count = _traced(model), boxes.low.shape[1]
        theta, origin = self._halves(boxes)
        scale = self._scale(model, origin, points, weights)
        middle = (boxes.low + boxes.high) / 2
        half = np.maximum(boxes.high - middle, middle - boxes.low) * (1 + 2 * EPSILON)
        at, start = self._halves(Interval(middle, middle.copy()))
        start_value = function.enclose(_widened(start, points), points, slopes=False)
        change = apply("subtract", function.enclose(at, points, slopes=False), start_value)
        value, slope = _split(function.enclose(theta, points, slopes=True))
        if self.nominal is None:
            start_value, backward = _split(function.enclose(origin, points, slopes=True))
            both = zip(slope, apply("negative", backward), strict=True)
            slope = Interval(*(np.concatenate(pair, axis=2) for pair in both))
        low, high = (x * scale for x in apply("subtract", value, start_value))
        pad = _pad(low)
        centre, error = (x.reshape(-1, count) for x in _midpoint(change, scale, pad))
        middle_slope, spread = (
            x.reshape(-1, *half.shape) for x in _midpoint(slope, scale[:, :, None] * half, pad)
        )
        still = (half == 0).all(1)
        middle_slope[:, still], spread[:, still] = 0.0, 0.0
        least = _norm(np.maximum(np.maximum(low, -high), 0).reshape(-1, count)) * (1 - pad)
        most = _norm(np.maximum(-low, high).reshape(-1, count)) * (1 + pad)
        return Form(centre, error, middle_slope, spread, least, most)

    def _ceiling(self, q: Form) -> tuple[Array, Array, Array]:
        """ψ(‖q‖) ≤ ceiling + rise·y on the box, and the largest ‖q‖."""
        distance, error = _norm(q.centre), _norm(q.error)
        along = q.centre / distance
        rise = np.einsum("nm,ndm->dm", along, q.slope)
        loose = q.spread.sum(1)
        slack = np.einsum("nm,nm->m", abs(along), loose) + error
        shortest = distance - abs(rise).sum(0) - slack
        if len(along) > 1:
            across = _norm(abs(q.slope - along[:, None] * rise).sum(1)) + _norm(loose) + error
            slack = slack + np.minimum(across, across**2 / (2 * shortest))
        most = np.fmin(q.most, _norm(abs(q.centre) + q.error + abs(q.slope).sum(1) + loose))
        tangent = (1 + self.ratio.K * distance**2) ** -1.5
        linear = shortest > 0
        ceiling = np.where(linear, self._psi(distance) + tangent * slack, self._psi(most))
        return ceiling, np.where(linear, tangent * rise, 0.0), most

    def _sphere(self, boxes: Interval) -> tuple[Array, Array]:
        """A half-space normal·y ≤ room that holds the ball."""
        if self.nominal is None or self.radius == np.inf:
            return np.zeros_like(boxes.low), np.full(boxes.low.shape[1], 1e300)
        middle = (boxes.low + boxes.high) / 2
        outward = middle - self.nominal[:, None]
        length = np.maximum(_norm(outward), 1e-300)
        slack = 64 * EPSILON * (self.radius + _norm(middle))
        return outward / length * (boxes.high - boxes.low) / 2, self.radius + slack - length

    def _near(self, boxes: Interval) -> Array:
        theta, origin = self._halves(boxes)
        apart = np.maximum(theta.low - origin.high, origin.low - theta.high)
        return np.asarray((apart <= theta.high - theta.low).all(0))

    def _by_slopes(self, boxes: Interval, owner: Array, target: Array) -> Array:
        """r = S·(θ − θ⁰) and q = T·(θ − θ⁰) for some S and T in the slopes over the hull.

        Against the midpoints of S and T, both lose a share that their radii bound.
        """
        distinct, which = np.unique(owner, return_inverse=True)
        theta, origin = self._halves(Interval(boxes.low[:, distinct], boxes.high[:, distinct]))
        hull = Interval(np.minimum(theta.low, origin.low), np.maximum(theta.high, origin.high))

        def slopes(model: Model, box: Interval, at: Points, weights: Array) -> list[Array]:
            slope = _split(_traced(model).enclose(box, at, slopes=True))[1]
            parts = _midpoint(
                slope, self._scale(model, origin, at, weights)[:, :, None], _pad(slope.low)
            )
            return [
                x.reshape(-1, *box.low.shape).transpose(2, 0, 1)[..., self.cone.free] for x in parts
            ]

        s, s_radius = slopes(self.ratio.model, hull, self.measure.points, self.measure.weights)
        paired = Interval(hull.low[:, which], hull.high[:, which])
        t, t_radius = slopes(self.ratio.gauge, paired, self._targets(target), np.ones(1))
        known = np.isfinite(s_radius.sum((1, 2)))[which] & np.isfinite(t_radius.sum((1, 2)))
        s, t = (np.where(np.isfinite(x), x, 0.0) for x in (s, t))
        spectrum = Spectrum.of(s, 1e-12).take(which)
        if self.cone.signs.any() and self.cone.searchable:
            cone = Cone(self.cone.signs[self.cone.free], self.cone.free[self.cone.free])
            limit = cone.weakest(spectrum, t.mT)[0]
        else:
            limit = spectrum.precisions(t.mT[:, None], spectral=True)[:, 0]
        s_share, t_share = (
            np.linalg.norm(radius @ abs(spectrum.whitener), axis=(1, 2))
            for radius in (s_radius[which], t_radius)
        )
        return np.where(known & spectrum.regular, (1 - s_share) / (limit**-0.5 + t_share), 0.0)


def _floor(r: Form, pull: Array, normal: Array, room: Array) -> tuple[Array, Array]:
    """‖r‖ ≥ floor + fall·y on the box, chosen to make the least of that − pull·y large.

    Any unit vector v gives such a bound. The best one points along r where the linearised margin
    is least, which a few reweighted ridge regressions find; in a narrow valley it needs far
    fewer boxes than r at the centre.
    """
    loose = r.spread.sum(1) + r.error

    def along(residual: Array) -> tuple[Array, Array, Array]:
        v = residual / _norm(residual)
        floor = np.einsum("nm,nm->m", v, r.centre) - np.einsum("nm,nm->m", abs(v), loose)
        fall = np.einsum("nm,ndm->dm", v, r.slope)
        return floor, fall, _least_on_box(floor, fall - pull, normal, room)

    floor, fall, margin = along(r.centre)
    slope = np.where(np.isfinite(r.slope), r.slope, 0.0)
    gram, aim = np.einsum("nam,nbm->mab", slope, slope), np.einsum("nm,ndm->dm", r.centre, slope)
    goal = pull - _multiplier(fall - pull, normal, room) * normal
    length, identity = _norm(r.centre), np.eye(len(pull))
    ridge, least_ridge = (
        0.3 * abs(fall - goal) * length,
        1e-12 * np.einsum("maa->am", gram) + 1e-300,
    )
    for _ in range(3):
        system = gram + np.fmax(ridge, least_ridge).T[:, None] * identity
        y = np.linalg.solve(system, (goal * length - aim).T[:, :, None])[:, :, 0].T
        residual = r.centre + np.einsum("ndm,dm->nm", slope, y)
        new_floor, new_fall, new_margin = along(residual)
        better = new_margin > margin
        floor, fall = np.where(better, new_floor, floor), np.where(better, new_fall, fall)
        margin, ridge, length = np.fmax(margin, new_margin), ridge * abs(y), _norm(residual)
    return floor, fall


def _multiplier(gradient: Array, normal: Array, room: Array) -> Array:
    crossing = room < abs(normal).sum(0)
    best = -np.einsum("dm,dm->m", gradient, normal) / np.einsum("dm,dm->m", normal, normal)
    return np.where(crossing & (best > 0), best, 0.0)


def _least_on_box(constant: Array, gradient: Array, normal: Array, room: Array) -> Array:
    """A lower bound of constant + gradient·y on the box, where normal·y ≤ room."""
    least: Array = constant - abs(gradient).sum(0)
    if normal.any():
        share = _multiplier(gradient, normal, room)
        least = np.maximum(least, constant - share * room - abs(gradient + share * normal).sum(0))
    return least


def _traced(model: Model) -> Traced:
    assert isinstance(model.function, Traced)
    return model.function


def _batch(points: Points) -> int:
    """The number of rows where each box has its own points, else 1."""
    return max((len(c) for c in points.columns.values() if c.ndim == 2), default=1)


def _widened(boxes: Interval, points: Points) -> Interval:
    shape = (len(boxes.low), max(boxes.low.shape[1], _batch(points)))
    return Interval(np.broadcast_to(boxes.low, shape), np.broadcast_to(boxes.high, shape))


def _split(bounds: Interval) -> tuple[Interval, Interval]:
    return Interval(*(b[:, :, 0] for b in bounds)), Interval(*(b[:, :, 1:] for b in bounds))


def _pad(values: Array) -> float:
    """A relative error that covers the sums over a vector with shape (n, r, …) and its slopes."""
    return float(8 * EPSILON * (values.shape[0] * values.shape[1] + 64))


def _midpoint(bounds: Interval, scale: Array, pad: float) -> tuple[Array, Array]:
    middle = (bounds.low + bounds.high) * (0.5 * scale)
    return middle, (bounds.high - bounds.low) * ((0.5 + pad) * scale) + pad * abs(middle)


def _norm(vectors: Array) -> Array:
    """The length along the first axis."""
    length: Array = np.sqrt(np.einsum("n...,n...->...", vectors, vectors))
    return length
