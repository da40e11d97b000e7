"""What a criterion will be worth after each move of one run: exactly, or by its cuts."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, smallest
from ...criteria.oracle import Cut, Oracle
from ...formulation.allocation import Allocation, cut_rows

DEPTH = 96  # cuts in one forecast: those that a move is likeliest to make the lowest
_KEPT = 1000  # cuts, the latest


class Cuts:
    """A forecast that is never too low, and is exact at the designs that it has learnt from.

    Its last column stands for no run.
    """

    def __init__(self, oracle: Oracle, allocation: Allocation, steps: Array) -> None:
        self.oracle, self._allocation, self._steps = oracle, allocation, steps
        self._matrix, self._constants = np.zeros((0, len(steps) + 1)), np.zeros(0)
        self._seen: set[Cut] = set()

    def add(self, cuts: Sequence[Cut]) -> int:
        """Take the cuts that are new, and count them."""
        if not (cuts := [cut for cut in cuts if cut not in self._seen]):
            return 0
        self._seen.update(cuts)
        rows, constants = cut_rows(self.oracle, cuts, self._allocation)
        finite = np.isfinite(rows.sum(1) + constants)
        rows = np.c_[rows * self._steps, np.zeros(len(rows))]
        self._matrix = np.concatenate([self._matrix, rows[finite]])[-_KEPT:]
        self._constants = np.append(self._constants, constants[finite])[-_KEPT:]
        return int(finite.sum())

    def learn(self, counts: Array) -> list[Cut]:
        """The cuts at a design, the tight one first."""
        support = np.flatnonzero(counts) if counts.any() else np.zeros(1, dtype=int)
        measure = self._allocation.take(support).measure(counts[support] * self._steps[support])
        return self.oracle.assess(measure, thorough=False).cuts if measure.points.size else []

    def after(self, counts: Array, givers: Array, latest: int = _KEPT) -> Array:
        """The least of the `latest` cuts (givers, n + 1), once a run has left a giver."""
        matrix, heights = self._matrix[-latest:], self._constants[-latest:]
        heights = heights + matrix @ counts
        left = heights[:, None] - matrix[:, givers]
        if len(matrix) > DEPTH:
            # Each giver has its own lowest cuts.
            ranks = left.argsort(0).argsort(0).min(1)
            chosen = smallest(ranks, DEPTH)
            matrix, left = matrix[chosen], left[chosen]
        table = np.empty((len(givers), matrix.shape[1]))
        for row, remainder in zip(table, left.T, strict=True):
            np.min(matrix + remainder[:, None], axis=0, initial=1e300, out=row)
        return table
