"""Information matrices M = R'R, by the singular values of R, and the variances that they give."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array, squares

RANGE_TOLERANCE = 1e-7
"""A vector counts as estimable if at most this share of it, scaled, lies outside M's range."""

_MAX_FACES = 256


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A batch of k matrices of order p.

    Rank is decided on R with its columns scaled to length one, so units play no part in it. A
    matrix is regular too if it is clearly so once its rows are scaled as well.
    """

    roots: Array  # (k, n, p)
    tolerance: float
    scale: Array  # (k, p), the lengths of the columns, or 1 for a column of zeros
    dead: Array  # (k, p), the columns of zeros
    whitener: Array  # (k, p, p), W with WW' a generalised inverse of M
    null: Array  # (k, p, p), orthonormal null vectors of the scaled matrix, and columns of zeros
    log_determinant: Array  # (k,), -inf where singular

    @classmethod
    def of(cls, roots: Array, tolerance: float) -> "Spectrum":
        count, rows, size = roots.shape
        largest = abs(roots).max(1)
        dead = largest < 1e-150
        largest[dead] = 1.0
        scaled = roots / largest[:, None]
        lengths = np.where(dead, 1.0, np.sqrt(np.einsum("knp,knp->kp", scaled, scaled)))
        scaled /= lengths[:, None]
        if rows < size:
            scaled = np.concatenate([scaled, np.zeros((count, size - rows, size))], axis=1)
        elif rows > 4 * size:
            scaled = np.linalg.qr(scaled, mode="r")
        _, singular, transposed = np.linalg.svd(scaled, full_matrices=False)
        vectors, scale = transposed.mT, largest * lengths
        kept = singular > tolerance * np.maximum(singular[:, :1], 1)
        whitener = vectors * np.where(kept, 1 / singular, 0.0)[:, None] / scale[:, :, None]
        whitener[dead] = 0.0
        logarithm = 2 * np.where(kept, np.log(singular) + np.log(scale), -np.inf).sum(1)
        null = vectors * ~kept[:, None]
        for number in _graded(roots, scale, ~kept.all(1) & ~dead.any(1), tolerance):
            whitener[number], logarithm[number] = _inverse_root(roots[number], scale[number])
            null[number] = 0.0
        return cls(roots, tolerance, scale, dead, whitener, null, logarithm)

    def take(self, index: Array) -> "Spectrum":
        parts = (self.scale, self.dead, self.whitener, self.null, self.log_determinant)
        return Spectrum(self.roots[index], self.tolerance, *(part[index] for part in parts))

    @property
    def regular(self) -> Array:
        return self.log_determinant > -np.inf

    def estimable(self, targets: Array) -> Array:
        """Which of the `targets` (k, x, p, q) lie in the range of their matrix, (k, x)."""
        count, number, size, width = targets.shape
        if self.regular.all():
            return np.ones((count, number), dtype=bool)
        outside = self._outside(targets.mT.reshape(count, number * width, size))[0]
        return np.asarray(~(outside.reshape(count, number, width) > RANGE_TOLERANCE).any(2))

    def precisions(self, targets: Array, *, spectral: bool) -> Array:
        """1 / the trace, or 1 / the largest eigenvalue, of C'M⁻C for `targets` C (k, x, p, q).

        The shape is (k, x). It is zero where C is not estimable.
        """
        count, number, size, width = targets.shape
        flat = targets.mT.reshape(count, number * width, size)
        whitened = (flat @ self.whitener).reshape(count, number, width, size)
        if spectral and width > 1:
            variance = np.linalg.svd(whitened, compute_uv=False)[..., 0] ** 2
        else:
            variance = squares(whitened).sum(2)
        if not self.regular.all():
            variance[~self.estimable(targets)] = np.inf
        precision: Array = 1 / variance
        return precision

    def directions(self, targets: Array, *, spectral: bool, rank: int = 0) -> Array:
        """For one target C (k, p, q) each, an L with tr(L'AL) ≥ the precision of every A.

        At M the two are equal. With `rank`, L is the second, third, … weakest direction instead.
        """
        whitened = self.whitener.mT @ targets
        if spectral and targets.shape[2] > 1:
            whitened = np.linalg.svd(whitened, full_matrices=False)[0][:, :, rank : rank + 1]
            directions: Array = self.whitener @ whitened
            directions /= np.linalg.norm(directions.mT @ targets, axis=2, keepdims=True)
        else:
            directions = self.whitener @ whitened / squares(whitened).sum(1)[:, None, None]
        if not self.regular.all():
            outside, unseen = self._outside(targets.mT)
            rows, column = np.arange(len(targets)), np.argsort(-outside, axis=1)[:, rank]
            blind = unseen[rows, column]
            blind /= np.linalg.norm(blind[:, None] @ targets, axis=2)
            lost = outside[rows, column] > RANGE_TOLERANCE
            directions[lost] = 0.0
            directions[lost, :, 0] = blind[lost]
        return directions

    def _outside(self, vectors: Array) -> tuple[Array, Array]:
        """For rows c (k, x, p): the share outside the range, and a null vector u with c'u > 0."""
        scaled = vectors / self.scale[:, None]
        on_dead = scaled * self.dead[:, None]
        scaled = np.where(on_dead.any(2, keepdims=True), on_dead, scaled)
        scaled /= np.maximum(abs(scaled).max(2, keepdims=True), 1e-300)
        unseen = scaled @ self.null @ self.null.mT
        share: Array = np.sqrt(squares(unseen))
        unseen[abs(unseen) < 100 * self.tolerance * share[..., None]] = 0.0
        return share, unseen / self.scale[:, None]


@dataclass(frozen=True, eq=False)
class Cone:
    """The directions that lead from a nominal value into its region.

    `signs` is +1 or −1 for a parameter on a bound, else 0; a parameter that is not `free` stays.
    """

    signs: Array
    free: Array

    @classmethod
    def at(cls, low: Array, high: Array, region_low: Array, region_high: Array) -> "Cone":
        """The cone that the nominal values from `low` to `high` share, and some attain."""
        free = region_high > region_low
        signs = ((high <= region_low) * 1.0 - (low >= region_high)) * free
        # u and −u score the same, so a single bound excludes nothing.
        return cls(signs * (np.count_nonzero(signs) > 1), free)

    @property
    def searchable(self) -> bool:
        """Whether `weakest` covers every face, and so gives the true minimum."""
        return bool(2 ** int(np.count_nonzero(self.signs)) <= _MAX_FACES)

    def holds(self, directions: Array) -> Array:
        """Whether u or −u lies in the cone, for each row u."""
        inward = directions * self.signs
        return np.asarray(
            ((inward >= 0).all(-1) | (inward <= 0).all(-1)) & ~(directions * ~self.free).any(-1)
        )

    def weakest(self, spectrum: Spectrum, targets: Array) -> tuple[Array, Array]:
        """The least u'Mu / ‖C'u‖² in the cone for one target C (k, p, q) each, and u (k, p, 1).

        It is the free minimum on one of the cone's faces.
        """
        least = np.full(len(targets), np.inf)
        best = np.zeros((*targets.shape[:2], 1))
        bounded = np.flatnonzero(self.signs)
        subsets = (s for n in range(len(bounded) + 1) for s in itertools.combinations(bounded, n))
        for held in itertools.islice(subsets, _MAX_FACES):
            moving = self.free.copy()
            moving[list(held)] = False
            face = Spectrum.of(spectrum.roots * moving, spectrum.tolerance)
            aims = targets * moving[:, None]
            values = face.precisions(aims[:, None], spectral=True)[:, 0]
            directions = face.directions(aims, spectral=True) * moving[:, None]
            lower = (values < least) & self.holds(directions[:, :, 0])
            least[lower], best[lower] = values[lower], directions[lower]
        return least, best


def _graded(roots: Array, scale: Array, suspect: Array, tolerance: float) -> Array:
    """Which suspect matrices look singular only because some of their rows dwarf the others."""
    numbers = np.flatnonzero(suspect & (roots.shape[1] >= roots.shape[2]))
    if not len(numbers):
        return numbers
    rows = roots[numbers] / scale[numbers, None]
    sizes = abs(rows).max(2, keepdims=True)
    singular = np.linalg.svd(np.where(sizes > 1e-120, rows / sizes, 0.0), compute_uv=False)
    return np.asarray(numbers[singular[:, -1] > 1e4 * tolerance * singular[:, 0]])


def _inverse_root(root: Array, scale: Array) -> tuple[Array, float]:
    """A whitener and log det M. With sorted rows and pivoted columns, QR keeps the small rows."""
    rows = root / scale
    triangle, order = linalg.qr(rows[np.argsort(-squares(rows))], mode="r", pivoting=True)
    triangle, whitener = triangle[: len(scale)], np.empty((len(scale), len(scale)))
    whitener[order] = linalg.solve_triangular(triangle, np.eye(len(scale)))
    return whitener / scale[:, None], 2 * float(np.log(abs(triangle.diagonal()) * scale).sum())
