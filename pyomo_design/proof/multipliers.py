"""Multipliers v for which v'r stays above an aim. With ‖v‖ ≤ 1 that shows it of ‖r‖.

Whatever v is, `margins` is rigorous. The rest only chooses v, and cannot make a proof unsound.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.intervals import Interval
from ..expressions.polynomials import TINY, bends
from .cones import Settled, inverse, maximize
from .forms import Form, dot, norm, pad, products, stack
from .work import Work

_FENCE = 1e4  # times the size of r: the weight of a constraint, which makes its multiplier small
_ROUGH = 0.2  # the share of its best value by which a floor may fall short


class Attempt(NamedTuple):
    margin: Array  # a lower bound of ‖r‖ − aim in the region
    blame: Array  # (aims, d), by how much each variable's width lowers a margin that is negative
    v: Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """The vector r on m boxes. A `fence` is a number that is not positive in the region."""

    form: Form
    fence: Form | None
    work: Work

    @cached_property
    def predictors(self) -> Array:
        """The matrices (m, 1 + monomials, n) that take terms to the v for which v'r fits them.

        v lies in the span of r's slopes. Near θ⁰ the centre almost does too, and what is left of
        it would improve the fit a little at the price of a far longer v.
        """
        (basis, columns), width = self._reduced, self.form.terms.shape[2]
        basis, columns = basis[..., : self.form.slopes], columns[:, : self.form.slopes]
        return np.asarray((basis @ inverse(columns @ columns.mT) @ columns[..., :width]).mT)

    def margins(self, owner: Array, v: Array, aim: Array) -> Array:
        """A lower bound of v'r − aim on each `owner`'s box."""
        rest = self._differences(owner, v, aim)
        loss = abs(rest[:, 1:]).sum(1) + dot(abs(v), self.form.doubt[owner]) + TINY
        return np.asarray(rest[:, 0] - loss * (1 + pad(rest.shape[1] + v.shape[1])))

    def floor(self, *, thorough: bool) -> Array:
        """A lower bound of ‖r‖ on each box. The quick v makes v'r as constant as it can."""
        boxes, nothing = np.arange(len(self.form.doubt)), np.zeros_like(self.form.terms[:, 0])
        scale = _ROUGH**3 * norm(self.form.terms[..., 0])

        def settled(rows: Array, lower: Array, upper: Array) -> Array:
            return np.asarray(upper - lower < _ROUGH * upper + scale[rows])

        v = self._solved(boxes, nothing, settled) if thorough else self.predictors[:, 0]
        return np.fmax(self.form.least, self.margins(boxes, _shortened(v, norm(v)), nothing))

    def confined(self, longest: Array, variables: int) -> Interval:
        """Bounds (d, m) of the variables y in [−1, 1] at which ‖r‖ is at most `longest`.

        For any v, y[j] = v'r − (v'r − y[j]). A ridge regression makes both parts small.
        """
        r, (basis, columns) = self.form, self._reduced
        moving, linear = columns[..., 1:], np.arange(r.slopes)
        ridged = inverse(moving @ moving.mT, np.nan_to_num(longest**2)[:, None])
        v = (basis @ ridged @ moving[..., linear]).mT
        rest = v @ r.terms
        rest[:, linear, 1 + linear] -= 1
        self.work.add_products(rest.size)
        radius = abs(rest[..., 1:]).sum(2) + dot(abs(v), r.doubt[:, None]) + TINY
        radius += norm(v) * longest[:, None]
        radius += pad(rest.shape[2] + v.shape[2]) * (1 + radius + abs(rest[..., 0]))
        low, high = np.full((2, variables, len(longest)), [[[-1.0]], [[1.0]]])
        index = [monomial[0] for monomial in r.monomials[: r.slopes]]
        known = np.isfinite(radius)
        low[index] = np.where(known, np.maximum(-rest[..., 0] - radius, -1), -1).T
        high[index] = np.where(known, np.minimum(-rest[..., 0] + radius, 1), 1).T
        return Interval(low, high)

    def attempt(self, owner: Array, aim: Array, excess: Array) -> Attempt:
        """The best v for each aim, which is too high by `excess` (aims, d).

        A box across the fence has a second try, with that as one more entry of r.
        """
        first = self._attempt(owner, aim, excess, fenced=False)
        if self.fence is not None:
            cut = np.flatnonzero(~(first.margin >= 0) & (self.fence.high[owner, 0] > 0))
            second = self._fenced._attempt(owner[cut], aim[cut], excess[cut], fenced=True)
            first.margin[cut] = np.fmax(first.margin[cut], second.margin)
            first.blame[cut] = second.blame
        return first

    def _attempt(self, owner: Array, aim: Array, excess: Array, *, fenced: bool) -> Attempt:
        def settled(rows: Array, lower: Array, upper: Array) -> Array:
            return np.asarray((lower > aim[rows, 0]) | (upper - lower < aim[rows, 0] - upper))

        r, v = self.form, self._solved(owner, aim, settled)
        if fenced:
            v[:, -1] = np.maximum(v[:, -1], 0)
        v = _shortened(v, np.maximum(norm(v), 1))
        margin, blame = self.margins(owner, v, aim), np.zeros_like(excess)
        # All that is not linear in v'r − aim is to blame.
        failed = np.flatnonzero(~(margin >= 0))
        box, unit = owner[failed], v[failed] / norm(v[failed])[:, None]
        curved = abs(self._differences(box, unit, aim[failed])[:, 1:])
        blame[failed] = curved @ bends(r.monomials, excess.shape[1]).T + excess[failed]
        blame[failed] += (abs(unit)[:, None] @ r.blame[box])[:, 0]
        return Attempt(margin, blame, v)

    def _differences(self, owner: Array, v: Array, aim: Array) -> Array:
        self.work.add_products(len(owner) * self.form.terms[0].size)
        return np.asarray(products(v[:, None], self.form.terms, owner)[:, 0] - aim)

    def _solved(self, owner: Array, aim: Array, settled: Settled) -> Array:
        basis, columns = self._reduced
        moving = columns[..., 1:][owner]
        target = np.zeros((len(owner), moving.shape[2]))
        target[:, : aim.shape[1] - 1] = aim[:, 1:]
        found = maximize(columns[owner, :, 0], moving, target, settled)
        self.work.add_steps(found.passes, found.steps, math.prod(moving.shape[1:]))
        return np.asarray(basis[owner] @ found.v[..., None])[..., 0]

    @cached_property
    def _reduced(self) -> tuple[Array, Array]:
        """An orthonormal basis (m, n, k) of slopes and centre, and the terms and doubts in it."""
        r = self.form
        usable = np.isfinite(r.doubt) & np.isfinite(r.terms.sum(2))
        terms, doubt = np.where(usable[..., None], r.terms, 0.0), np.where(usable, r.doubt, 0.0)
        basis = np.linalg.qr(np.roll(terms[..., : 1 + r.slopes], -1, axis=2))[0]
        return basis, np.concatenate([basis.mT @ terms, basis.mT * doubt[:, None]], axis=2)

    @cached_property
    def _fenced(self) -> "Residuals":
        assert self.fence is not None
        fence = self.fence
        weight = (_FENCE * abs(self.form.terms).max((1, 2)) / abs(fence.terms).max((1, 2)))[:, None]
        terms, blame = (part * weight[..., None] for part in (fence.terms, fence.blame))
        heavy = Form.of(fence.monomials, terms, fence.doubt * weight, blame)
        return Residuals(stack([self.form, heavy]), None, self.work)


def _shortened(v: Array, length: Array) -> Array:
    """v over a `length` that is at least its own, with room for rounding."""
    return np.asarray(v / (np.maximum(length, TINY) * (1 + pad(v.shape[1])))[:, None])
