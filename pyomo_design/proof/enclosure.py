"""Lower bounds of √H on boxes of parameter values.

The tests go from the cheapest to the strongest, each on the pairs that the earlier ones left.
A bound that is NaN passes no test.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.intervals import Interval
from ..expressions.polynomials import TINY, bends, union
from ..expressions.taylor import Arithmetic, midpoint
from .ceilings import ceilings, saturated
from .changes import Expansion, traced
from .claims import Claim
from .forms import Form, dot, norm, pad
from .multipliers import Residuals
from .work import Work

_ORDER = 4  # the highest degree of a Taylor model
_MOST_MONOMIALS = 500  # above this, the degree is lowered: 4 up to eight variables
_FILL = 0.25  # the share of the monomials that a typical intermediate result has


class Sizes(NamedTuple):
    """About how many numbers a test holds in memory."""

    box: float
    pair: float


class Verdict(NamedTuple):
    lower: Array  # for each pair of a box and a target, a lower bound of √H
    at_centre: Array  # for each pair, an upper bound of √H at the centre of the box
    blame: Array  # (d, m), how much each variable's width takes from the bounds
    work: float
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
        r = claim.r(Expansion(boxes, claim.nominal, arithmetic))
        in_r = arithmetic.numbers
        q = claim.q(Expansion(boxes.take(owner), claim.nominal, arithmetic), target)
        fence = self._fence(boxes)
        batch = _Batch(r, q, fence, owner, claim.K, goal, work)
        lower = batch.by_lengths()
        if len(left := np.flatnonzero(~(lower >= goal))):
            lower[left] = np.fmax(lower[left], claim.by_slopes(boxes, owner[left], target[left]))
        for bound in (batch.by_prediction, batch.by_multipliers):
            if len(left := np.flatnonzero(~(lower >= goal))):
                lower[left] = np.fmax(lower[left], bound(left))
        lower = np.where(np.isnan(r.least[owner] + q.most), 0.0, np.fmax(lower, 0.0))
        shortest = np.maximum(norm(q.centre) - norm(q.error), 0)
        at_centre = (norm(r.centre) + norm(r.error))[owner] / saturated(shortest, claim.K)
        if fence is not None:
            lower[fence.low[owner, 0] > 0] = np.inf
            at_centre[fence.centre[owner, 0] > 0] = np.inf
        work.add_models(arithmetic)
        in_q = (arithmetic.numbers - in_r) / len(owner)
        sizes = Sizes(in_r / len(r.doubt), in_q + batch.size)
        return Verdict(lower, at_centre, batch.blame.T, work.total, sizes)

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
        return Form(monomials, terms, doubt, np.zeros_like(terms[..., 1:]), *bounds, centre, doubt)


class _Batch:
    """The tests on forms: r for each box, and q for each pair of the box `owner` and a target."""

    def __init__(
        self, r: Form, q: Form, fence: Form | None, owner: Array, K: float, goal: float, work: Work
    ) -> None:
        monomials = reduce(union, [form.monomials for form in (r, q, fence) if form is not None])
        self._r, self._q = r.among(monomials), q.among(monomials)
        self._fence = None if fence is None else fence.among(monomials)
        self._owner, self._K, self._goal, self._work = owner, K, goal, work
        self._residuals = Residuals.of(self._r, work)
        self._most = saturated(q.most, K)
        need = np.zeros(len(r.doubt))
        np.fmax.at(need, owner, goal * self._most)
        self._least = np.fmax(r.least, self._residuals.floor(need, r.least))[owner]
        self.blame = np.zeros((len(r.doubt), r.blame.shape[2]))

    @property
    def size(self) -> int:
        """The numbers that the tests hold for each pair."""
        return int(self._r.terms[0].size + self._q.terms[0].size + self._residuals.columns[0].size)

    def by_lengths(self) -> Array:
        """The least ‖r‖ against the largest ‖q‖."""
        return np.where(self._most == 0, np.inf, self._least / self._most)

    def by_prediction(self, pairs: Array) -> Array:
        """‖q‖ ≤ ‖C‖·‖r‖ + ‖q − Cr‖ for any matrix C.

        With the C that predicts q best from r, only terms of second order are left in q − Cr.
        """
        r, q, owner, least = self._r, self._q.take(pairs), self._owner[pairs], self._least[pairs]
        c = q.terms @ self._residuals.predictors()[owner]
        c[~(abs(c) < 1e150)] = 0.0
        rest = abs(q.terms - c @ r.terms[owner]).sum(2) * (1 + pad(q.terms.shape[2]))
        rest += q.doubt + dot(abs(c), r.doubt[owner, None]) + TINY
        size = norm(c[:, 0]) if c.shape[1] == 1 else np.linalg.svd(c, compute_uv=False)[:, 0]
        self._work.add_products(q.terms.size + len(pairs) * r.terms[0].size)
        ratio = 1 / (size * (1 + pad(c[0].size)) + norm(rest) / least)
        return np.asarray(np.hypot(ratio, np.sqrt(self._K) * least))

    def by_multipliers(self, pairs: Array) -> Array:
        """v'r stays above each ceiling of goal·ψ(‖q‖), for a v of its own with ‖v‖ ≤ 1.

        If it falls short by s, then goal·ψ ≤ ‖r‖ + s, which still gives a bound.
        """
        goal, least = self._goal, self._least[pairs]
        tops = ceilings(self._q.take(pairs), self._K, least / goal)
        box, aim = self._owner[pairs[tops.pair]], goal * tops.terms
        v, margin = self._multipliers(box, aim)
        failed = ~(margin >= 0)
        self._book(box[failed], v[failed], aim[failed], goal * tops.blame[failed])
        shortfall = np.zeros(len(pairs))
        np.maximum.at(shortfall, tops.pair, -margin)
        return np.where(shortfall == 0, goal, goal / (1 + shortfall / least))

    def _multipliers(self, box: Array, aim: Array) -> tuple[Array, Array]:
        """The best v for each aim, and its margin. A box across the fence has a second try."""
        v = self._residuals.best(box, aim)
        margin = self._residuals.margins(box, v, aim)
        if self._fence is not None:
            cut = np.flatnonzero(~(margin >= 0) & (self._fence.high[box, 0] > 0))
            fenced = Residuals.of(self._r, self._work, self._fence)
            inside = fenced.margins(box[cut], fenced.best(box[cut], aim[cut]), aim[cut])
            margin[cut] = np.fmax(margin[cut], inside)
        return v, margin

    def _book(self, box: Array, v: Array, aim: Array, excess: Array) -> None:
        """Blame the variables for all that is not linear in v'r − aim, and for the aim's excess."""
        r, v = self._r, v / norm(v)[:, None]
        curved = abs(self._residuals.differences(box, v, aim)[:, 1:])
        slack = curved @ bends(r.monomials, r.blame.shape[2]).T + excess
        np.add.at(self.blame, box, slack + (abs(v)[:, None] @ r.blame[box])[:, 0])
