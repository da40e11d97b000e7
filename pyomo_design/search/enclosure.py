"""Lower bounds of √H on boxes of parameter values.

With r = √w·Δ and ψ(s) = s / √(1 + K·s²), the claim √H ≥ a is ‖r‖ ≥ a·ψ(‖q‖). Three tests bound
it, and the best counts: the plain ranges of ‖r‖ and ‖q‖; a Taylor form of v'r − a·ψ(‖q‖) for a
unit vector v; and, where r and q vanish together at θ⁰, a comparison of their slopes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..expressions.intervals import Interval
from ..points import Measure
from .forms import Form, change_form, halves, norm, slope_bounds
from .ratio import Ratio
from .spectrum import Cone, Spectrum

_RIDGES = 4
_REACH = 0.03  # the weight of a variable's plain reach, beside its slack, when a box is split
_ONE = np.ones(1)


class Verdict(NamedTuple):
    lower: Array  # for each pair of a box and a target, a lower bound of √H
    at_centre: Array  # for each pair, an upper bound of √H at the centre of the box
    priority: Array  # (d, m), how much each variable's width adds to the bounds' slack


class _Domain(NamedTuple):
    """The y in [−1, 1]^d with normal·y ≤ room, for each of m boxes."""

    normal: Array
    room: Array

    def take(self, index: Array) -> "_Domain":
        return _Domain(self.normal[:, index], self.room[index])

    def multiplier(self, gradient: Array) -> Array:
        """A good price for the half-space, when `gradient`·y is minimised."""
        best = -_dot(gradient, self.normal) / _dot(self.normal, self.normal)
        return np.where((self.room < abs(self.normal).sum(0)) & (best > 0), best, 0.0)


class _Quadratic(NamedTuple):
    """constant + linear·y + Σ bend·y[j]·y[k], for each of m boxes."""

    constant: Array
    linear: Array
    bend: Array

    def take(self, index: Array) -> "_Quadratic":
        return _Quadratic(*(part[..., index] for part in self))

    def minus(self, factor: float, other: "_Quadratic") -> "_Quadratic":
        return _Quadratic(
            *(mine - factor * theirs for mine, theirs in zip(self, other, strict=True))
        )

    def least(self, domain: _Domain) -> Array:
        """A lower bound on the domain."""
        square = np.equal(*np.triu_indices(len(self.linear)))
        curve, rest = self.bend[square], self.constant - abs(self.bend[~square]).sum(0)

        def on_axes(linear: Array) -> Array:
            y = np.where(2 * curve > abs(linear), abs(linear) / (2 * curve), 1.0)
            return np.asarray(_dot(curve * y - abs(linear), y))

        least = on_axes(self.linear)
        if domain.normal.any():
            price = domain.multiplier(self.linear)
            least = np.maximum(
                least, on_axes(self.linear + price * domain.normal) - price * domain.room
            )
        return np.asarray(rest + least)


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
        ratio, measure, nominal = self.ratio, self.measure, self.nominal
        r = change_form(ratio.model, boxes, nominal, measure.points, measure.weights)
        q = change_form(ratio.gauge, _take(boxes, owner), nominal, ratio.targets(target), _ONE)
        distance = norm(q.centre)
        ceiling, most, excess = self._ceiling(q, distance)
        order, leader = np.argsort(distance, kind="stable"), np.empty(len(r.least), dtype=int)
        leader[owner[order]] = order  # each box's farthest target
        domain = self._domain(boxes)
        floor = _floor(r, goal, ceiling.take(leader), domain)
        at_zero, own = floor.least(domain)[owner], domain.take(owner)
        at_goal = floor.take(owner).minus(goal, ceiling).least(own)
        # The margin is concave in a, so it is not negative up to where its chord is zero.
        chord = np.where(at_goal >= 0, goal, goal * np.fmax(at_zero, 0) / (at_zero - at_goal))
        lower = np.fmax(np.fmax(r.least[owner], at_zero) / self._psi(most), np.minimum(chord, goal))
        lower = np.where(np.isnan(r.least[owner] + q.most), 0.0, np.fmax(lower, 0.0))
        lower[(q.most == 0) | (own.room < -norm(boxes.high - boxes.low)[owner] / 2)] = np.inf
        near = np.flatnonzero((lower < goal) & self._near(boxes)[owner])
        if len(near):
            lower[near] = np.fmax(lower[near], self._by_slopes(boxes, owner[near], target[near]))
        shortest = np.maximum(distance - norm(q.error), 0)
        at_centre = (norm(r.centre) + norm(r.error))[owner] / self._psi(shortest)
        priority = norm(r.slack()) + goal * excess[:, leader] + _REACH * norm(r.slope)
        return Verdict(lower, np.where(own.room >= 0, at_centre, np.inf), priority)

    def _psi(self, distance: Array) -> Array:
        saturated: Array = 1 / np.sqrt(self.ratio.K + 1 / distance**2)
        return saturated

    def _ceiling(self, q: Form, distance: Array) -> tuple[_Quadratic, Array, Array]:
        """A quadratic above ψ(‖q‖), the largest ‖q‖, and each variable's part in the excess."""
        along = np.where(distance > 0, q.centre / distance, 1 / np.sqrt(len(q.centre)))
        rise, bend = (np.einsum("nm,nkm->km", along, part) for part in (q.slope, q.bend))
        slack, doubt = q.slack(), _dot(abs(along), q.spread.sum(1) + q.error)
        swing = abs(rise).sum(0) + abs(bend).sum(0) + doubt
        # Where the part of q along its centre changes sign, its size lies below a chord.
        tilt = np.minimum(distance / swing, 1.0)
        level = np.maximum(distance, swing) + tilt * doubt
        excess = norm(slack) + (1 - tilt) * abs(rise)
        if len(along) > 1:  # What moves q sideways lengthens it to second order only.
            sideways = abs(q.slope - along[:, None] * rise)
            across = norm(sideways.sum(1)) + norm(slack.sum(1) + q.error)
            share = np.fmin(1.0, across / np.maximum(2 * (distance - swing), 0))
            level, excess = level + share * across, excess + share * norm(sideways)
        most = np.fmin(q.most, norm(abs(q.centre) + q.error + abs(q.slope).sum(1) + slack.sum(1)))
        steep = (1 + self.ratio.K * level**2) ** -1.5  # ψ is concave, so its tangent lies above.
        ceiling = _Quadratic(self._psi(level), steep * tilt * rise, steep * tilt * bend)
        return ceiling, most, steep * excess

    def _domain(self, boxes: Interval) -> _Domain:
        """On a ball, the half-space that touches it nearest to each box's centre."""
        if self.nominal is None or self.radius == np.inf:
            return _Domain(np.zeros_like(boxes.low), np.full(boxes.low.shape[1], 1e300))
        middle = (boxes.low + boxes.high) / 2
        outward = middle - self.nominal[:, None]
        length = np.maximum(norm(outward), 1e-300)
        room = self.radius + 64 * EPSILON * (self.radius + norm(middle)) - length
        return _Domain(outward / length * (boxes.high - boxes.low) / 2, room)

    def _near(self, boxes: Interval) -> Array:
        theta, origin = halves(boxes, self.nominal)
        apart = np.maximum(theta.low - origin.high, origin.low - theta.high)
        return np.asarray((apart <= theta.high - theta.low).all(0))

    def _by_slopes(self, boxes: Interval, owner: Array, target: Array) -> Array:
        """r = S·(θ − θ⁰) and q = T·(θ − θ⁰) for some S and T in the slopes over the hull.

        Against the midpoints of S and T, both lose a share that their radii bound.
        """
        ratio, measure, free = self.ratio, self.measure, self.cone.free
        distinct, which = np.unique(owner, return_inverse=True)
        theta, origin = halves(_take(boxes, distinct), self.nominal)
        hull = Interval(np.minimum(theta.low, origin.low), np.maximum(theta.high, origin.high))
        s, s_radius, t, t_radius = (
            part[..., free]
            for part in (
                *slope_bounds(ratio.model, hull, origin, measure.points, measure.weights),
                *slope_bounds(ratio.gauge, _take(hull, which), origin, ratio.targets(target), _ONE),
            )
        )
        s, t = (np.where(np.isfinite(x), x, 0.0) for x in (s, t))
        spectrum, radii = Spectrum.of(s, 1e-12).take(which), (s_radius[which], t_radius)
        shares = np.array([np.linalg.norm(x @ abs(spectrum.whitener), axis=(1, 2)) for x in radii])
        shares[:, ~spectrum.regular] = np.inf
        if self.cone.signs.any() and self.cone.searchable:
            cone = Cone(self.cone.signs[free], free[free])
            limit = cone.weakest(spectrum, t.mT)[0]
            # S may be singular, so long as its null directions lead out of the region.
            least = cone.weakest(spectrum, spectrum.scale[:, None] * np.eye(free.sum()))[0]
            plain = [np.linalg.norm(x / spectrum.scale[:, None], axis=(1, 2)) for x in radii]
            shares = np.minimum(shares, plain / np.sqrt(least))
        else:
            limit = spectrum.precisions(t.mT[:, None], spectral=True)[:, 0]
        return np.where(shares[0] < 1, (1 - shares[0]) / (limit**-0.5 + shares[1]), 0.0)


def _floor(r: Form, goal: float, ceiling: _Quadratic, domain: _Domain) -> _Quadratic:
    """A quadratic below ‖r‖, chosen to stay above `goal` times the ceiling.

    v'r is one for any unit vector v. The best v points along r where the linearised margin is
    least, which a few ridge regressions find. In a narrow valley it needs far fewer boxes than r
    at the centre does.
    """
    doubt = r.spread.sum(1) + r.error

    def along(residual: Array) -> tuple[_Quadratic, Array]:
        v = residual / norm(residual)
        terms = (np.einsum("nm,nkm->km", v, part) for part in (r.slope, r.bend))
        floor = _Quadratic(_dot(v, r.centre) - _dot(abs(v), doubt), *terms)
        return floor, floor.minus(goal, ceiling).least(domain)

    best, margin = along(r.centre)
    slope, pull = np.where(np.isfinite(r.slope), r.slope, 0.0), goal * ceiling.linear
    gram, aim = np.einsum("nam,nbm->mab", slope, slope), np.einsum("nm,ndm->dm", r.centre, slope)
    pull -= domain.multiplier(best.linear - pull) * domain.normal
    length, least = norm(r.centre), 1e-12 * np.einsum("maa->am", gram) + 1e-300
    ridge = 0.1 * abs(best.linear - pull) * length
    for _ in range(_RIDGES):
        ridge = np.fmax(ridge, least)
        inverse = np.linalg.inv(gram + ridge.T[:, None] * np.eye(len(pull)))
        y = np.einsum("mab,bm->am", inverse, pull * length - aim)
        residual = r.centre + np.einsum("ndm,dm->nm", slope, y)
        floor, reached = along(residual)
        best = _Quadratic(
            *(np.where(reached > margin, *pair) for pair in zip(floor, best, strict=True))
        )
        margin, length = np.fmax(margin, reached), norm(residual)
        # This ridge would put each y on its bound, if the others kept theirs.
        ridge = np.maximum(ridge + (abs(y) - 1) / np.einsum("maa->am", inverse), 0.01 * ridge)
    return best


def _take(boxes: Interval, index: Array) -> Interval:
    return Interval(boxes.low[:, index], boxes.high[:, index])


def _dot(a: Array, b: Array) -> Array:
    product: Array = np.einsum("nm,nm->m", a, b)
    return product
