"""Multipliers v for which v'r stays above an aim. With ‖v‖ ≤ 1 that shows it of ‖r‖.

Whatever v is, `margins` is rigorous. The rest only chooses v, and cannot make a proof unsound.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.polynomials import TINY
from .cones import Settled, inverse, maximize
from .forms import Form, dot, norm, pad
from .work import Work

_FENCE = 1e4  # times the size of r: the weight of a constraint, which makes its multiplier small
_ROUGH = 0.2  # the share of its best value by which a floor may fall short


class Residuals(NamedTuple):
    """The vector r on m boxes, in an orthonormal `basis` of the directions that matter most.

    With `fenced`, a last entry is a constraint: it is not positive in the region.
    """

    terms: Array  # (m, n, 1 + monomials)
    doubt: Array  # (m, n)
    basis: Array  # (m, n, k)
    columns: Array  # (m, k, 1 + monomials + n), the terms and the doubts in that basis
    fenced: bool
    work: Work

    @classmethod
    def of(cls, r: Form, work: Work, fence: Form | None = None) -> "Residuals":
        terms, doubt = r.terms, r.doubt
        if fence is not None:
            weight = _FENCE * abs(terms).max((1, 2)) / abs(fence.terms).max((1, 2))
            terms = np.concatenate([terms, fence.terms * weight[:, None, None]], axis=1)
            doubt = np.concatenate([doubt, fence.doubt * weight[:, None]], axis=1)
        usable = np.isfinite(doubt) & np.isfinite(terms.sum(2))
        plain, unsure = np.where(usable[..., None], terms, 0.0), np.where(usable, doubt, 0.0)
        slopes = sum(len(monomial) == 1 for monomial in r.monomials)
        basis = np.linalg.qr(np.roll(plain[..., : 1 + slopes], -1, axis=2))[0]
        columns = np.concatenate([basis.mT @ plain, basis.mT * unsure[:, None]], axis=2)
        return cls(terms, doubt, basis, columns, fence is not None, work)

    def predictors(self) -> Array:
        """The matrices (m, 1 + monomials, n) that take terms to the v for which v'r fits them."""
        columns, width = self.columns, self.terms.shape[2]
        return np.asarray((self.basis @ inverse(columns @ columns.mT) @ columns[..., :width]).mT)

    def differences(self, owner: Array, v: Array, aim: Array) -> Array:
        """The terms of v'r − aim, on each `owner`'s box."""
        return np.asarray((v[:, None] @ self.terms[owner])[:, 0] - aim)

    def margins(self, owner: Array, v: Array, aim: Array) -> Array:
        """A lower bound of v'r − aim on each `owner`'s box."""
        rest = self.differences(owner, v, aim)
        loss = abs(rest[:, 1:]).sum(1) + dot(abs(v), self.doubt[owner]) + TINY
        return np.asarray(rest[:, 0] - loss * (1 + pad(rest.shape[1] + v.shape[1])))

    def floor(self, need: Array, plain: Array) -> Array:
        """A lower bound of ‖r‖ on each box, sought where the `plain` one is below the `need`."""
        boxes, least = np.flatnonzero(~(plain > need)), np.zeros(len(need))
        level, nothing = need[boxes], np.zeros((len(boxes), self.terms.shape[2]))

        def settled(rows: Array, lower: Array, upper: Array) -> Array:
            close = upper - lower < _ROUGH * (upper + _ROUGH**2 * level[rows])
            return np.asarray(close | (lower > level[rows]))

        v = self._solved(boxes, nothing, settled)
        least[boxes] = self.margins(boxes, _shortened(v, norm(v)), nothing)
        return least

    def best(self, owner: Array, aim: Array) -> Array:
        """For each aim, a v whose margin is positive, or a good one if there is none."""

        def settled(rows: Array, lower: Array, upper: Array) -> Array:
            return np.asarray((lower > aim[rows, 0]) | (upper - lower < aim[rows, 0] - upper))

        v = self._solved(owner, aim, settled)
        return _shortened(v, np.maximum(norm(v), 1))

    def _solved(self, owner: Array, aim: Array, settled: Settled) -> Array:
        columns = self.columns[..., 1:][owner]
        target = np.zeros((len(owner), columns.shape[2]))
        target[:, : aim.shape[1] - 1] = aim[:, 1:]
        found = maximize(self.columns[owner, :, 0], columns, target, settled)
        self.work.add_steps(found.passes, found.steps, math.prod(columns.shape[1:]))
        v: Array = (self.basis[owner] @ found.v[..., None])[..., 0]
        if self.fenced:
            v[:, -1] = np.maximum(v[:, -1], 0)
        return v


def _shortened(v: Array, length: Array) -> Array:
    """v over a `length` that is at least its own, with room for rounding."""
    return np.asarray(v / (np.maximum(length, TINY) * (1 + pad(v.shape[1])))[:, None])
