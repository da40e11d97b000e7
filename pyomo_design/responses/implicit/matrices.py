"""Many square matrices with one pattern of entries. The cases are on the last axis."""

from functools import cache

import numpy as np
from scipy.sparse import csc_array, csgraph, csr_array
from scipy.sparse.linalg import SuperLU, splu

from ...arrays import Array
from ..function import slant

_LARGEST_DENSE = 40  # From about this size, sparse factors of a discretized model are faster.
_SINGULAR = 1e13  # With this much cancellation, at most three digits of a solution are left.


class Pattern:
    """The places of the entries in a matrix of `size` rows."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.size = size
        self._rows, self._columns = rows, columns
        self._row_sums = summing(rows, size)
        self._probe = probe(size)[:, None, None]
        self._dense = size <= _LARGEST_DENSE
        self._places = np.arange(size) if self._dense else _column_places(rows, columns, size)

    @property
    def footprint(self) -> int:
        """About how many numbers the factors of one matrix take."""
        return self.size**2 if self._dense else 20 * len(self._rows)

    def times(self, entries: Array, vectors: Array) -> Array:
        """The products with vectors (size, cases)."""
        return np.asarray(self._row_sums @ (entries * vectors[self._columns]))

    def solve(self, entries: Array, right: Array) -> Array:
        """The solutions for right sides (size, k, cases). They are NaN where it is singular."""
        if self.size == 1:
            return np.asarray(right / np.where(entries == 0, np.nan, entries))
        solution, sizes, growth = self._scaled_solve(entries, right)
        # Unknowns of very different sizes look like cancellation, until they are scaled.
        if len(again := np.flatnonzero(growth > _SINGULAR)):
            sizes = sizes[:, again] + np.finfo(float).tiny ** 0.5
            scaled = entries[:, again] * sizes[self._columns]
            better, _, growth = self._scaled_solve(scaled, right[..., again])
            solution[..., again] = np.where(growth > _SINGULAR, np.nan, better * sizes[:, None])
        return solution

    def signs(self, entries: Array) -> Array:
        """The signs of the determinants, or NaN, with the columns in some fixed order."""
        if self.size == 1:
            return np.asarray(np.sign(entries[0]))
        if self._dense:
            return np.asarray(np.linalg.slogdet(self._full(entries)).sign)
        signs = np.full(entries.shape[1], np.nan)
        for cases, factors in self._sparse_factors(entries):
            signs[cases] = _signs(factors, self.size)
        return signs

    def _scaled_solve(self, entries: Array, right: Array) -> tuple[Array, Array, Array]:
        """The solutions; and for a probe of size one, its solution's size and cancellation."""
        sums = self._row_sums @ abs(entries)
        entries = entries / sums[self._rows]
        sides = np.empty((self.size, right.shape[1] + 1, right.shape[2]))
        sides[:, :-1], sides[:, -1:] = right / sums[:, None], self._probe
        solution = (self._dense_solve if self._dense else self._sparse_solve)(entries, sides)
        sizes = abs(solution[:, -1])
        return solution[:, :-1], sizes, self.times(abs(entries), sizes).max(0)

    def _full(self, entries: Array) -> Array:
        matrices = np.zeros((entries.shape[1], self.size, self.size))
        matrices[:, self._rows, self._columns] = entries.T
        return matrices

    def _dense_solve(self, entries: Array, right: Array) -> Array:
        matrices, sides = self._full(entries), right.transpose(2, 0, 1)
        try:
            solution = np.linalg.solve(matrices, sides)
        except np.linalg.LinAlgError:
            regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
            solution = np.full(sides.shape, np.nan)
            solution[regular] = np.linalg.solve(matrices[regular], sides[regular])
        return np.ascontiguousarray(solution.transpose(1, 2, 0))

    def _sparse_solve(self, entries: Array, right: Array) -> Array:
        solution = np.full(right.shape, np.nan)
        for cases, factors in self._sparse_factors(entries):
            sides = right[..., cases].transpose(2, 0, 1)
            stacked = factors.solve(sides.reshape(-1, right.shape[1]))
            solution[..., cases] = stacked.reshape(sides.shape).transpose(1, 2, 0)
        return solution[self._places]

    def _sparse_factors(self, entries: Array) -> list[tuple[Array, SuperLU]]:
        """Sets of regular cases, each with the factors of its matrices along one diagonal."""
        found, waiting = [], [np.flatnonzero(np.isfinite(entries).all(0))]
        columns = self._places[self._columns]
        while waiting:
            if not len(cases := waiting.pop()):
                continue
            offsets, size = self.size * np.arange(len(cases))[:, None], self.size * len(cases)
            places = (offsets + self._rows).ravel(), (offsets + columns).ravel()
            matrix = csc_array((entries[:, cases].T.ravel(), places), (size, size))
            try:
                # SuperLU's panels and padding only cost time on factors as sparse as these.
                found.append((cases, splu(matrix, "NATURAL", relax=1, panel_size=1)))
            except RuntimeError:  # One of them is singular.
                waiting += np.array_split(cases, 2) if len(cases) > 1 else []
        return found


def summing(rows: Array, size: int) -> csr_array:
    """The matrix that adds up entries by their `rows`."""
    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (size, len(rows)))


@cache
def probe(size: int) -> Array:
    """A vector with entries near ±1, to which no vector of a model is likely to be orthogonal."""
    return np.asarray(slant(size) * np.random.default_rng(0).choice([-1, 1], size))


def _column_places(rows: Array, columns: Array, size: int) -> Array:
    """Where to put each column, so that the factors of a matrix of this pattern stay sparse."""
    entries = np.random.default_rng(0).uniform(1, 2, len(rows))
    pattern = csc_array((entries, (rows, columns)), (size, size))
    return np.asarray(splu(pattern).perm_c)


def _signs(factors: SuperLU, size: int) -> Array:
    """The sign of the determinant of each matrix along the diagonal: its pivots' and its swaps'."""
    pivots = np.sign(factors.U.diagonal())[factors.perm_c].reshape(-1, size).prod(1)
    partner = np.argsort(factors.perm_c)[factors.perm_r]  # the column in which each row is a pivot
    labels = csgraph.connected_components(summing(partner.astype(np.int32), len(partner)))[1]
    cycles = np.bincount(np.unique(labels, return_index=True)[1] // size)
    return np.asarray(pivots * (-1) ** (size - cycles))
