"""Lower bounds of √H on boxes of parameter values.

With r = √w·Δ and ψ(s) = s / √(1 + K·s²), the claim √H ≥ a is ‖r‖ ≥ a·ψ(‖q‖). Four tests bound
it, and the best counts: the plain ranges of ‖r‖ and ‖q‖; a Taylor form of v'r − a·ψ(‖q‖) for a
unit vector v; a linear prediction of q from r; and, where r and q vanish together at θ⁰, a
comparison of their slopes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..expressions.intervals import Interval
from ..points import Measure
from ..search.ratio import Ratio
from ..search.spectrum import Cone, Spectrum
from .forms import Form, change_form, dot, halves, norm, slope_bounds, traced
from .quadratics import Domain, Quadratic, length_floor, normal_equations

_REACH = 0.1  # the weight of a variable's plain reach, beside its slack, when a box is split
_ONE = np.ones(1)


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
        """Bound √H for pairs of the box `owner` and the quantity's point `target`.

        The bounds are tightest near `goal`, which is what has to be shown.
        """
        ratio, measure, nominal = self.ratio, self.measure, self.nominal
        r = change_form(ratio.model, boxes, nominal, measure.points, measure.weights)
        q = change_form(ratio.quantity, _take(boxes, owner), nominal, ratio.targets(target), _ONE)
        distance = norm(q.centre)
        ceiling, most, excess = self._ceiling(q, distance)
        order, leader = np.argsort(distance, kind="stable"), np.empty(len(r.least), dtype=int)
        leader[owner[order]] = order  # each box's farthest target
        domain = self._domain(boxes)
        floor = length_floor(r, domain, ceiling.take(leader).times(goal))
        at_zero, own = floor.least(domain)[owner], domain.take(owner)
        at_goal = floor.take(owner).minus(ceiling.times(goal)).least(own)
        # The margin is concave in a, so it is not negative up to where its chord is zero.
        chord = np.where(at_goal >= 0, goal, goal * np.fmax(at_zero, 0) / (at_zero - at_goal))
        lower = np.fmax(np.fmax(r.least[owner], at_zero) / self._psi(most), np.minimum(chord, goal))
        if len(left := np.flatnonzero(~(lower >= goal))):
            least = np.fmax(np.fmax(r.least, length_floor(r, domain).least(domain))[owner], at_zero)
            predicted = self._by_prediction(r, q.take(left), owner[left], least[left])
            lower[left] = np.fmax(lower[left], predicted)
        lower = np.where(np.isnan(r.least[owner] + q.most), 0.0, np.fmax(lower, 0.0))
        lower[(q.most == 0) | (own.room < -norm(boxes.high - boxes.low)[owner] / 2)] = np.inf
        near = np.flatnonzero((lower < goal) & self._near(boxes)[owner])
        if len(near):
            lower[near] = np.fmax(lower[near], self._by_slopes(boxes, owner[near], target[near]))
        shortest = np.maximum(distance - norm(q.error), 0)
        at_centre = (norm(r.centre) + norm(r.error))[owner] / self._psi(shortest)
        priority = norm(r.slack()) + goal * excess[:, leader] + _REACH * norm(r.slope)
        return Verdict(lower, np.where(own.room >= 0, at_centre, np.inf), priority)

    def holds_at_nominal(self, goal: float) -> bool:
        """Whether a small enough box round θ⁰ can pass. With a singular design none can."""
        assert self.nominal is not None
        point, targets = self.nominal[:, None], np.arange(self.ratio.over.size)
        some = targets[:: max(1, len(targets) // 100)]
        lower = self._by_slopes(Interval(point, point.copy()), np.zeros_like(some), some)
        return bool((lower >= goal).all())

    def undefined(self, boxes: Interval) -> Array:
        """Which boxes, centred in the region, may hold a pole or a value without a response."""
        ratio, theta = self.ratio, halves(boxes, self.nominal)[0]
        places = (ratio.model, self.measure.points), (ratio.quantity, ratio.over.take(slice(8)))
        ranges = [traced(model).enclose(theta, at, slopes=False) for model, at in places]
        holes = np.any([np.isnan(low + high).any((0, 1)) for low, high in ranges], axis=0)
        return np.asarray(holes & (self._domain(boxes).room >= 0))

    def _psi(self, distance: Array) -> Array:
        saturated: Array = 1 / np.sqrt(self.ratio.K + 1 / distance**2)
        return saturated

    def _ceiling(self, q: Form, distance: Array) -> tuple[Quadratic, Array, Array]:
        """A quadratic above ψ(‖q‖), the largest ‖q‖, and each variable's part in the excess."""
        along = np.where(distance > 0, q.centre / distance, 1 / np.sqrt(len(q.centre)))
        rise, bend = (np.einsum("nm,nkm->km", along, part) for part in (q.slope, q.bend))
        slack, doubt = q.slack(), dot(abs(along), q.doubt)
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
        ceiling = Quadratic(self._psi(level), steep * tilt * rise, steep * tilt * bend)
        return ceiling, most, steep * excess

    def _domain(self, boxes: Interval) -> Domain:
        """On a ball, the half-space that touches it nearest to each box's centre."""
        if self.nominal is None or self.radius == np.inf:
            return Domain(np.zeros_like(boxes.low), np.full(boxes.low.shape[1], 1e300))
        middle = (boxes.low + boxes.high) / 2
        outward = middle - self.nominal[:, None]
        length = np.maximum(norm(outward), 1e-300)
        room = self.radius + 64 * EPSILON * (self.radius + norm(middle)) - length
        return Domain(outward / length * (boxes.high - boxes.low) / 2, room)

    def _near(self, boxes: Interval) -> Array:
        theta, origin = halves(boxes, self.nominal)
        apart = np.maximum(theta.low - origin.high, origin.low - theta.high)
        return np.asarray((apart <= theta.high - theta.low).all(0))

    def _by_prediction(self, r: Form, q: Form, owner: Array, least: Array) -> Array:
        """‖q‖ ≤ ‖C‖·‖r‖ + ‖q − Cr‖ for any matrix C, and ‖r‖ is at least `least`.

        With the C that predicts q best from r, only terms of second order are left in q − Cr.
        """
        slope, gram, ridge = normal_equations(r)
        inverse = np.linalg.inv(gram + ridge.T[:, None] * np.eye(len(ridge)))
        c = q.slope.transpose(2, 0, 1) @ (inverse @ slope.transpose(2, 1, 0))[owner]
        c[~(abs(c) < 1e150)] = 0.0
        rest = abs(q.terms() - c @ r.terms()[owner]).sum(2).T + q.doubt
        rest += np.einsum("mkn,nm->km", abs(c), r.doubt[:, owner])
        square = c @ c.mT
        size = np.sqrt(square[:, 0, 0] if len(rest) == 1 else np.linalg.eigvalsh(square)[:, -1])
        bound = np.hypot(1 / (size + norm(rest) / least), np.sqrt(self.ratio.K) * least)
        return np.where(least > 0, bound, 0.0)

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
                *slope_bounds(
                    ratio.quantity, _take(hull, which), origin, ratio.targets(target), _ONE
                ),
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


def _take(boxes: Interval, index: Array) -> Interval:
    return Interval(boxes.low[:, index], boxes.high[:, index])
