"""The tests on forms. Each gives lower bounds of √H. One that is NaN passes no box."""

import numpy as np

from ..arrays import Array
from ..expressions.polynomials import TINY
from .boosts import boosted
from .ceilings import Ceilings, ceilings, saturated
from .forms import Form, dot, norm, pad, products
from .multipliers import Residuals
from .work import Work

_LEADERS = 4  # with more ceilings than this for each box, the highest of a box is tried first


class Batch:
    """r on some boxes, where it is at `least` so long, and q for pairs with the box `owner`.

    All forms have the same monomials. `blame` (boxes, d) grows with each test that fails.
    """

    def __init__(
        self, r: Residuals, least: Array, q: Form, owner: Array, K: float, goal: float, work: Work
    ) -> None:
        self._r, self._least, self._q, self._owner = r, least[owner], q, owner
        self._K, self._goal, self._work = K, goal, work
        self.blame = np.zeros((len(least), q.blame.shape[2]))

    def by_lengths(self, pairs: Array) -> Array:
        """The least ‖r‖ against the largest ‖q‖."""
        most = saturated(self._q.most[pairs], self._K)
        return np.where(most == 0, np.inf, self._least[pairs] / most)

    def by_prediction(self, pairs: Array) -> Array:
        """‖q‖ ≤ ‖C‖·‖r‖ + ‖q − Cr‖ for any matrix C.

        With the C that predicts q best from r, only terms of second order are left in q − Cr.
        """
        r, q = self._r.form, self._q.take(pairs)
        owner, least = self._owner[pairs], self._least[pairs]
        c = products(q.terms, self._r.predictors, owner)
        c[~(abs(c) < 1e150)] = 0.0
        rest = abs(q.terms - products(c, r.terms, owner)).sum(2) * (1 + pad(q.terms.shape[2]))
        rest += q.doubt + dot(abs(c), r.doubt[owner, None]) + TINY
        size = norm(c[:, 0]) if c.shape[1] == 1 else np.linalg.svd(c, compute_uv=False)[:, 0]
        self._work.add_products(2 * c.size * q.terms.shape[2])
        ratio = 1 / (size * (1 + pad(c[0].size)) + norm(rest) / least)
        return np.asarray(np.hypot(ratio, np.sqrt(self._K) * least))

    def by_multipliers(self, pairs: Array) -> Array:
        """v'r stays above each ceiling of goal·ψ(‖q‖), for a v of its own with ‖v‖ ≤ 1.

        If it falls short by s, then goal·ψ ≤ ‖r‖ + s, which still gives a bound.
        """
        goal, least = self._goal, self._least[pairs]
        tops = ceilings(self._q.take(pairs), self._K, least / goal)
        box = self._owner[pairs[tops.pair]]
        margin = self._margins(box, Ceilings(tops.pair, goal * tops.terms, goal * tops.blame))
        shortfall = np.zeros(len(pairs))
        np.maximum.at(shortfall, tops.pair, -margin)
        return np.where(shortfall == 0, goal, goal / (1 + shortfall / least))

    def by_boosts(self, pairs: Array) -> Array:
        """The same after a boost, for a vector q. ψ(s) / s is largest where s is least."""
        box, q, fence = self._owner[pairs], self._q.take(pairs), self._r.fence
        factor = self._goal / np.hypot(1, np.sqrt(self._K) * q.least)
        r, q = boosted(self._r.form.take(box), q, factor)
        self._work.add_boosts(len(pairs), r.terms.size + q.terms.size)
        tops = ceilings(q, 0.0, np.zeros(len(pairs)))
        residuals = Residuals(r, None if fence is None else fence.take(box), self._work)
        margin, blame, _ = residuals.attempt(tops.pair, tops.terms, tops.blame)
        np.add.at(self.blame, box[tops.pair], blame)
        lower = np.full(len(pairs), self._goal)
        lower[tops.pair[~(margin >= 0)]] = 0.0
        return lower

    def _margins(self, box: Array, tops: Ceilings) -> Array:
        """By how much v'r stays above each ceiling.

        A box that fails for its highest ceiling is divided anyway. So the v of that one has to do
        for its other ceilings, and those of other boxes get their own only if it will not do.
        """
        margin, left = np.empty(len(box)), np.arange(len(box))
        if len(box) > _LEADERS * len(np.unique(box)):
            order = np.lexsort((-(tops.terms[:, 0] + abs(tops.terms[:, 1:]).sum(1)), box))
            leaders = order[np.unique(box[order], return_index=True)[1]]
            which = np.searchsorted(box[leaders], box)
            first, blame, v = self._r.attempt(
                box[leaders], tops.terms[leaders], tops.blame[leaders]
            )
            margin = self._r.margins(box, v[which], tops.terms)
            margin[leaders] = first
            lost = ~(first >= 0)
            self.blame[box[leaders[lost]]] += blame[lost]
            left = np.flatnonzero(~(margin >= 0) & ~lost[which])
        margin[left], blame, _ = self._r.attempt(box[left], tops.terms[left], tops.blame[left])
        np.add.at(self.blame, box[left], blame)
        return margin
