"""Lower bounds of √H on boxes of parameter values."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..expressions.intervals import Interval
from ..expressions.polynomials import union
from ..expressions.taylor import Arithmetic, midpoint
from .batch import Batch
from .ceilings import saturated
from .changes import Expansion, traced
from .claims import Claim
from .forms import Form, norm, pad
from .multipliers import Residuals
from .work import Work

_ORDER = 4  # the highest degree of a Taylor model
_COPIES = 6  # of q's terms, that the tests hold at once
_PROBES = 4  # the targets that are looked at on a box where r may vanish
_MOST_MONOMIALS = 250  # above this, the degree is lowered: 4 up to six variables, 3 up to nine
_FILL = 0.25  # the share of the monomials that a typical intermediate result has


class Sizes(NamedTuple):
    """About how many numbers a test holds in memory."""

    box: float
    pair: float


class Verdict(NamedTuple):
    lower: Array  # for each pair of a box and a target, a lower bound of √H
    at_centre: Array  # for each pair, an upper bound of √H at the centre of the box
    blame: Array  # (d, m), how much each variable's width takes from the bounds
    rest: Interval  # (d, m), the part of each box that holds all that is unproved, if anything is
    work: float
    price: float  # the work for each pair, had none been passed over
    sizes: Sizes


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The tests of a claim between `low` and `high`. A finite `radius` cuts that down to a ball."""

    claim: Claim
    low: Array
    high: Array
    radius: float

    def test(self, boxes: Interval, owner: Array, target: Array, goal: float) -> Verdict:
        """Bound √H for pairs of the box `owner` and a `target`.

        The bounds are tightest near `goal`, which is what has to be shown.
        """
        claim, arithmetic, work = self.claim, Arithmetic(self._order), Work()
        r, fence = claim.r(Expansion(boxes, claim.nominal, arithmetic)), self._fence(boxes)
        residuals, box_size = Residuals(r, None, work), arithmetic.numbers / len(r.doubt)
        least = residuals.floor(thorough=not self._boosts)
        work.add_models(arithmetic)
        for_boxes, arithmetic = work.total, Arithmetic(self._order)
        pairs = np.flatnonzero((least[owner] > 0) | _probes(owner))
        box = owner[pairs]
        q = claim.q(Expansion(boxes.take(box), claim.nominal, arithmetic), target[pairs])
        monomials = reduce(union, [form.monomials for form in (r, q, fence) if form is not None])
        if monomials != r.monomials or fence is not None:
            residuals = Residuals(r.among(monomials), fence and fence.among(monomials), work)
        batch = Batch(residuals, least, q.among(monomials), box, claim.K, goal, work)
        lower = claim.by_slopes(boxes, owner, target)
        lower[pairs] = self._bounds(batch, lower[pairs], goal)
        lower[pairs[np.isnan(r.least[box] + q.most)]] = 0.0
        most, at_centre = np.full((2, len(owner)), np.inf)
        most[pairs], at_centre[pairs] = saturated(q.most, claim.K), _at_centre(r, q, box, claim.K)
        if fence is not None:
            lower[fence.low[owner, 0] > 0] = np.inf
            at_centre[fence.centre[owner, 0] > 0] = np.inf
        rest = _rest(boxes, residuals, owner, np.where(lower >= goal, 0.0, goal * most))
        lower = np.fmax(lower, goal * np.asarray((rest.low > rest.high).any(0))[owner])
        work.add_models(arithmetic)
        copies = len(monomials) * (_COPIES * q.doubt.shape[1] + r.slopes)
        sizes = Sizes(box_size, arithmetic.numbers / len(box) + copies)
        price = for_boxes / len(owner) + (work.total - for_boxes) / len(box)
        return Verdict(lower, at_centre, batch.blame.T, rest, work.total, price, sizes)

    def _bounds(self, batch: Batch, lower: Array, goal: float) -> Array:
        """The tests from the cheapest to the strongest, each on the pairs that are left."""
        tests = [batch.by_lengths, batch.by_prediction]
        if self._boosts:
            tests.append(batch.by_boosts)
        if not self._boosts or self.claim.K > 0:
            tests.append(batch.by_multipliers)
        for test in tests:
            if len(left := np.flatnonzero(~(lower >= goal))):
                lower[left] = np.fmax(lower[left], test(left))
        return lower

    @property
    def _boosts(self) -> bool:
        """Whether q is a vector. For a number, the ceilings lose nothing."""
        return any(traced(side.model).trace.width > 1 for side in self.claim.sides[1:])

    def undefined(self, boxes: Interval) -> Array:
        """Which boxes, centred in the region, may hold a pole or a value without a response."""
        holes, fence = self.claim.undefined(boxes), self._fence(boxes)
        return holes if fence is None else holes & (fence.centre[:, 0] <= 0)

    @cached_property
    def sizes(self) -> Sizes:
        """A guess before any test, for polynomials with a fair share of all their terms."""
        traces = [traced(side.model).trace for side in self.claim.sides]
        model, quantity, points = traces[0], traces[-1], self.claim.measure.points.size
        terms = _FILL * self._terms(self._order) + len(self.low)
        pair = terms * (len(quantity.values) + points * model.width + len(self.low))
        return Sizes(terms * points * (len(model.values) + model.width), pair)

    @cached_property
    def _order(self) -> int:
        fitting = (k for k in range(2, _ORDER + 1) if self._terms(k) <= _MOST_MONOMIALS)
        return max(fitting, default=1)

    def _terms(self, order: int) -> int:
        return math.comb(int(np.count_nonzero(self.high > self.low)) + order, order)

    def _fence(self, boxes: Interval) -> Form | None:
        """On a ball, the distance beyond the plane that touches it nearest to each box's centre."""
        if self.claim.nominal is None or self.radius == np.inf:
            return None
        middle, half = (part.T for part in midpoint(boxes))
        outward = middle - self.claim.nominal
        length = np.maximum(norm(outward), 1e-300)[:, None]
        terms = np.concatenate([length - self.radius, outward / length * half], axis=1)[:, None]
        size = abs(terms[..., 1:]).sum(2)
        doubt = pad(len(boxes.low) + 64) * (self.radius + length + size)
        centre, monomials = terms[..., 0], tuple((each,) for each in range(len(boxes.low)))
        bounds = centre - size - doubt, centre + size + doubt
        sag = (half**2 - terms[:, 0, 1:] ** 2)[:, None] / (2 * self.radius)  # from plane to ball
        return Form(monomials, terms, doubt, abs(sag), *bounds, centre, doubt)


def _at_centre(r: Form, q: Form, owner: Array, K: float) -> Array:
    shortest = np.maximum(norm(q.centre) - norm(q.error), 0)
    return np.asarray((norm(r.centre) + norm(r.error))[owner] / saturated(shortest, K))


def _rest(boxes: Interval, r: Residuals, owner: Array, enough: Array) -> Interval:
    """The boxes without parts where ‖r‖ is `enough` for all their pairs. One may end up empty."""
    longest = np.zeros(boxes.low.shape[1])
    np.maximum.at(longest, owner, enough)
    y = r.confined(longest, len(boxes.low))
    centre, half = midpoint(boxes)
    rounding = 4 * EPSILON * (abs(centre) + half)
    low, high = centre + half * y.low - rounding, centre + half * y.high + rounding
    return Interval(np.maximum(low, boxes.low), np.minimum(high, boxes.high))


def _probes(owner: Array) -> Array:
    """A few pairs of each box. Where r may vanish, no more are needed to see how to divide it."""
    order, counts = np.argsort(owner, kind="stable"), np.bincount(owner)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(owner)) - (counts.cumsum() - counts)[owner[order]]
    return np.asarray(rank % np.ceil(counts / _PROBES)[owner] == 0)
