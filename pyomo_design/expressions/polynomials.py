"""Sparse polynomials on the cube [−1, 1]^d, each with a remainder that covers its rounding."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import EPSILON, Array

Monomials = tuple[tuple[int, ...], ...]
"""Products of variables, lowest degree first. (0, 0, 2) stands for y₀²·y₂."""

TINY = 1e-290
"""More than all that underflow can take from a sum of products."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ terms·monomials, give or take Σ spread, for each of (n, m) entries. There is no constant.

    The remainder is booked by the variable that it is due to, which tells where to split a box.
    """

    monomials: Monomials
    terms: Array  # (monomials, n, m)
    spread: Array  # (d, n, m)

    @cached_property
    def extent(self) -> Array:
        """The most that the whole can amount to, (d, n, m), by variable."""
        by_variable = shares(self.monomials, len(self.spread))
        flat = by_variable @ abs(self.terms).reshape(len(self.terms), self.spread[0].size)
        total: Array = flat.reshape(self.spread.shape) + self.spread
        return total * (1 + self._rounding) + TINY

    @cached_property
    def size(self) -> Array:
        return np.asarray(self.extent.sum(0))

    def plus(self, other: "Polynomial") -> "Polynomial":
        monomials = union(self.monomials, other.monomials)
        spread = self.spread + other.spread + 4 * EPSILON * (self.extent + other.extent)
        terms = np.zeros((len(monomials), *spread.shape[1:]))
        terms[places(self.monomials, monomials)] = self.terms
        terms[places(other.monomials, monomials)] += other.terms
        return Polynomial(monomials, terms, spread)

    def negated(self) -> "Polynomial":
        return Polynomial(self.monomials, -self.terms, self.spread)

    def scaled(self, middle: Array, radius: Array | float) -> "Polynomial":
        """The product with any number within `radius` of `middle`."""
        size = abs(middle)
        spread = self.spread * size + self.extent * (radius + 4 * EPSILON * size) + TINY
        return Polynomial(self.monomials, self.terms * middle, spread)

    def times(self, other: "Polynomial", order: int) -> "Polynomial":
        """The product. Terms of a degree above `order` go into the remainder."""
        if len(self.monomials) > len(other.monomials):
            return other.times(self, order)
        monomials, targets = _product(self.monomials, other.monomials, order)
        terms = np.zeros((len(monomials), *np.broadcast_shapes(self.size.shape, other.size.shape)))
        for term, target in zip(self.terms, targets, strict=True):
            terms[target] += term * other.terms[: len(target)]
        mine, theirs = (each._by_degree(order) for each in (self, other))
        dropped = (mine * theirs[::-1].cumsum(0)).sum(0)
        lost = (dropped + self._rounding + other._rounding) / 2
        spread = other.size * (self.spread + lost * self.extent)
        spread += self.size * (other.spread + lost * other.extent) + TINY
        return Polynomial(monomials, terms, spread)

    def where(self, chosen: Array, other: "Polynomial") -> "Polynomial":
        """This one for the entries `chosen`, and the other elsewhere."""
        monomials = union(self.monomials, other.monomials)
        spread = np.where(chosen, self.spread, other.spread)
        terms = np.zeros((len(monomials), *spread.shape[1:]))
        terms[places(self.monomials, monomials)] = np.where(chosen, self.terms, 0.0)
        terms[places(other.monomials, monomials)] += np.where(chosen, 0.0, other.terms)
        return Polynomial(monomials, terms, spread)

    def booked(self, amount: Array) -> "Polynomial":
        """A bare remainder of this amount, shared among the variables as this one is."""
        share = self.extent / self.size
        if not np.isfinite(self.size).all():
            share = np.where(np.isfinite(self.size), share, 1 / len(share))
        spread = (share * (1 + self._rounding) + TINY) * amount
        return Polynomial((), spread[:0], spread)

    @property
    def _rounding(self) -> float:
        """A relative error that covers a sum over the terms and the variables."""
        return 2 * EPSILON * (len(self.monomials) + len(self.spread) + 8)

    def _by_degree(self, order: int) -> Array:
        """The share of the size that the terms of each degree from 1 to `order` have."""
        flat = _degrees(self.monomials, order) @ abs(self.terms).reshape(-1, self.size.size)
        return np.asarray(flat.reshape(order, *self.size.shape) / self.size)


@lru_cache(1024)
def union(one: Monomials, other: Monomials) -> Monomials:
    return _ordered([*one, *other])


@lru_cache(1024)
def places(some: Monomials, among: Monomials) -> Array:
    position = {monomial: number for number, monomial in enumerate(among)}
    return np.array([position[monomial] for monomial in some], dtype=int)


@lru_cache(1024)
def shares(monomials: Monomials, variables: int) -> Array:
    """The matrix (d, monomials) that shares each monomial out among its variables, by degree."""
    matrix = np.zeros((variables, len(monomials)))
    for number, monomial in enumerate(monomials):
        matrix[:, number] = np.bincount(monomial, minlength=variables) / len(monomial)
    return matrix


@lru_cache(1024)
def bends(monomials: Monomials, variables: int) -> Array:
    """The same for the monomials beyond the linear ones."""
    return np.asarray(shares(monomials, variables) * [len(each) > 1 for each in monomials])


@lru_cache(1024)
def evenness(monomials: Monomials) -> Array:
    """1 for each monomial that is a square, else 0."""
    return np.array([each[::2] == each[1::2] for each in monomials], dtype=float)


@lru_cache(1024)
def _degrees(monomials: Monomials, order: int) -> Array:
    return np.equal.outer(np.arange(1, order + 1), [len(each) for each in monomials]) * 1.0


@lru_cache(1024)
def _product(one: Monomials, other: Monomials, order: int) -> tuple[Monomials, list[Array]]:
    """The product's monomials, and for each of `one` the places of its products among them."""
    rows = [tuple(tuple(sorted(a + b)) for b in other if len(a + b) <= order) for a in one]
    monomials = _ordered(monomial for row in rows for monomial in row)
    position = {monomial: number for number, monomial in enumerate(monomials)}
    return monomials, [np.array([position[each] for each in row], dtype=int) for row in rows]


def _ordered(monomials: Iterable[tuple[int, ...]]) -> Monomials:
    return tuple(sorted(set(monomials), key=lambda monomial: (len(monomial), monomial)))
