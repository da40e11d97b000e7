"""Forms: vectors that vary over boxes, as a linear function of monomials plus a remainder."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..expressions.intervals import Interval, apply
from ..expressions.polynomials import TINY, Monomials, evenness, places, union
from ..expressions.taylor import Taylor, midpoint

_WORTH_A_CALL = 10_000  # numbers, whose copying takes longer than a turn of a loop


class Form(NamedTuple):
    """A vector (m, n) on m boxes. It is terms·(1, z) for some z in a cube, give or take `doubt`.

    z has an entry in [−1, 1] for each monomial of the box's variables, the same in every form.
    """

    monomials: Monomials
    terms: Array  # (m, n, 1 + monomials)
    doubt: Array  # (m, n), which also covers the rounding of a sum over the entries and the terms
    blame: Array  # (m, n, d), the part of the doubt that a split of each variable would reduce
    low: Array  # (m, n), bounds of each entry on the box
    high: Array
    centre: Array  # (m, n), the value at the centre of the box, give or take `error`
    error: Array

    @classmethod
    def of(cls, monomials: Monomials, terms: Array, doubt: Array, blame: Array) -> "Form":
        """The form of which only terms and a doubt are known. It has no value at the centre."""
        size = abs(terms).sum(2) + doubt
        doubt = doubt + pad(terms.shape[1] + terms.shape[2]) * size + TINY
        swing, unknown = abs(terms[..., 1:]).sum(2) + doubt, np.full_like(doubt, np.nan)
        bounds = terms[..., 0] - swing, terms[..., 0] + swing
        return cls(monomials, terms, doubt, blame, *bounds, unknown, unknown)

    @property
    def slopes(self) -> int:
        """How many of the monomials are linear. These come first."""
        return sum(len(monomial) == 1 for monomial in self.monomials)

    @property
    def least(self) -> Array:
        """A lower bound of the length, from the bounds of the entries."""
        nearest = np.maximum(np.maximum(self.low, -self.high), 0)
        return norm(nearest) * (1 - pad(nearest.shape[1]))

    @property
    def most(self) -> Array:
        return norm(np.maximum(-self.low, self.high)) * (1 + pad(self.low.shape[1]))

    def take(self, index: Array) -> "Form":
        return Form(self.monomials, *(part[index] for part in self[1:]))

    def among(self, monomials: Monomials) -> "Form":
        """The same with terms for these monomials, which include its own."""
        if monomials == self.monomials:
            return self
        terms = np.zeros((*self.doubt.shape, 1 + len(monomials)))
        terms[..., np.append(0, 1 + places(self.monomials, monomials))] = self.terms
        return self._replace(monomials=monomials, terms=terms)


def form_of(model: Taylor, factor: Array) -> Form:
    """A Taylor model times a rounded `factor`, which has its full shape (n, m)."""
    rough = Interval(factor * (1 - 4 * EPSILON), factor * (1 + 4 * EPSILON))
    (low, high), change = apply("multiply", model.bounds, rough), model.change
    centre, error = midpoint(Interval(low[0], high[0]))
    # A square lies in [0, 1], so it is (1 + z) / 2.
    even = evenness(change.monomials) / 2
    terms = np.empty((1 + len(even), *factor.shape))
    np.multiply(change.terms, factor, out=terms[1:])
    terms[0] = centre + np.tensordot(even, terms[1:], 1)
    terms[1:][even > 0] /= 2
    blame = change.spread * factor
    rounding = pad(len(terms) + len(factor)) * (abs(centre) + change.size * factor) + TINY
    doubt = error + blame.sum(0) + rounding
    # Where the polynomial says less than the plain bounds, these take its place.
    middle, radius = midpoint(Interval(low[1], high[1]))
    if (worse := radius < doubt).any():
        terms[:, worse] = 0.0
        terms[0, worse] = middle[worse]
        doubt = np.where(worse, radius + pad(len(factor)) * (abs(middle) + radius), doubt)
        blame = np.where(worse, change.booked(radius).spread, blame)
    parts = (terms, doubt, blame, low[1], high[1], centre, error)
    return Form(change.monomials, *(np.ascontiguousarray(part.T) for part in parts))


def stack(forms: Sequence[Form]) -> Form:
    """One vector with the entries of all these."""
    if len(forms) == 1:
        return forms[0]
    monomials = reduce(union, [form.monomials for form in forms])
    aligned = [form.among(monomials)[1:] for form in forms]
    whole = Form(monomials, *(np.concatenate(parts, 1) for parts in zip(*aligned, strict=True)))
    rounding = pad(whole.doubt.shape[1]) * (abs(whole.terms).sum(2) + whole.doubt)
    return whole._replace(doubt=whole.doubt + rounding)


def norm(vectors: Array) -> Array:
    """The length of each row, also where the squares would underflow or overflow."""
    length: Array = np.sqrt(np.einsum("...n,...n->...", vectors, vectors))
    if (extreme := (length < 1e-140) | (length == np.inf)).any():
        length[extreme] = np.hypot.reduce(vectors[extreme], axis=-1, initial=0.0)
    return length


def dot(a: Array, b: Array) -> Array:
    """The inner products of the rows."""
    product: Array = np.einsum("...n,...n->...", a, b)
    return product


def products(rows: Array, matrices: Array, owner: Array) -> Array:
    """rows @ matrices[owner]. Where that would copy much, the rows of each owner go together."""
    if len(owner) * matrices[0].size < _WORTH_A_CALL * len(matrices):
        return np.asarray(rows @ matrices[owner])
    result = np.empty((*rows.shape[:2], matrices.shape[2]))
    order, counts = np.argsort(owner, kind="stable"), np.bincount(owner)
    for matrix, group in zip(matrices, np.split(order, counts.cumsum()[:-1]), strict=False):
        product = rows[group].reshape(-1, len(matrix)) @ matrix
        result[group] = product.reshape(len(group), *result.shape[1:])
    return result


def pad(length: int) -> float:
    """A relative error that covers a few sums of this many numbers."""
    return 4 * EPSILON * (length + 8)
