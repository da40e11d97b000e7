"""Quadratic bounds on boxes, each of which is the image of y in [−1, 1]^d."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .forms import Form, dot, norm

_RIDGES = 4


class Domain(NamedTuple):
    """The y in [−1, 1]^d with normal·y ≤ room, for each of m boxes."""

    normal: Array
    room: Array

    def take(self, index: Array) -> "Domain":
        return Domain(self.normal[:, index], self.room[index])

    def multiplier(self, gradient: Array) -> Array:
        """A good price for the half-space, when `gradient`·y is minimised."""
        best = -dot(gradient, self.normal) / dot(self.normal, self.normal)
        return np.where((self.room < abs(self.normal).sum(0)) & (best > 0), best, 0.0)


class Quadratic(NamedTuple):
    """constant + linear·y + Σ bend·y[j]·y[k], for each of m boxes."""

    constant: Array
    linear: Array
    bend: Array

    def take(self, index: Array) -> "Quadratic":
        return Quadratic(*(part[..., index] for part in self))

    def times(self, factor: float) -> "Quadratic":
        return Quadratic(*(factor * part for part in self))

    def minus(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(*(mine - theirs for mine, theirs in zip(self, other, strict=True)))

    def least(self, domain: Domain) -> Array:
        """A lower bound on the domain."""
        square = np.equal(*np.triu_indices(len(self.linear)))
        curve, rest = self.bend[square], self.constant - abs(self.bend[~square]).sum(0)

        def on_axes(linear: Array) -> Array:
            y = np.where(2 * curve > abs(linear), abs(linear) / (2 * curve), 1.0)
            return np.asarray(dot(curve * y - abs(linear), y))

        least = on_axes(self.linear)
        if domain.normal.any():
            price = domain.multiplier(self.linear)
            least = np.maximum(
                least, on_axes(self.linear + price * domain.normal) - price * domain.room
            )
        return np.asarray(rest + least)


def length_floor(r: Form, domain: Domain, aim: Quadratic | None = None) -> Quadratic:
    """A quadratic below ‖r‖, chosen to stay above `aim`, or above zero.

    v'r is one for any unit vector v. The best v points along r where the linearised margin is
    least, which a few ridge regressions find. In a narrow valley it needs far fewer boxes than r
    at the centre does.
    """
    doubt = r.doubt

    def along(residual: Array) -> tuple[Quadratic, Array]:
        v = residual / norm(residual)
        terms = (np.einsum("nm,nkm->km", v, part) for part in (r.slope, r.bend))
        floor = Quadratic(dot(v, r.centre) - dot(abs(v), doubt), *terms)
        return floor, (floor if aim is None else floor.minus(aim)).least(domain)

    best, margin = along(r.centre)
    slope, gram, least = normal_equations(r)
    length, rise = norm(r.centre), np.einsum("nm,ndm->dm", r.centre, slope)
    pull = np.zeros_like(rise) if aim is None else aim.linear
    pull = pull - domain.multiplier(best.linear - pull) * domain.normal
    ridge = 0.1 * abs(best.linear - pull) * length
    for _ in range(_RIDGES):
        ridge = np.fmax(ridge, least)
        inverse = np.linalg.inv(gram + ridge.T[:, None] * np.eye(len(pull)))
        y = np.einsum("mab,bm->am", inverse, pull * length - rise)
        residual = r.centre + np.einsum("ndm,dm->nm", slope, y)
        floor, reached = along(residual)
        pairs = zip(floor, best, strict=True)
        best = Quadratic(*(np.where(reached > margin, new, old) for new, old in pairs))
        margin, length = np.fmax(margin, reached), norm(residual)
        # This ridge would put each y on its bound, if the others kept theirs.
        ridge = np.maximum(ridge + (abs(y) - 1) / np.einsum("maa->am", inverse), 0.01 * ridge)
    return best


def normal_equations(r: Form) -> tuple[Array, Array, Array]:
    """The slopes S (n, d, m), S'S (m, d, d), and the least ridge (d, m) that makes it regular."""
    slope = np.where(abs(r.slope) < 1e150, r.slope, 0.0)
    gram = np.einsum("nam,nbm->mab", slope, slope)
    return slope, gram, 1e-12 * np.einsum("maa->am", gram) + 1e-300
