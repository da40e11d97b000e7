"""The cuts of one criterion, with their coefficients on the working set."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, smallest
from ...criteria.oracle import Cut, Oracle
from ...formulation.allocation import Allocation, cut_rows
from ...formulation.problem import Term

_MOST = 3000  # cuts, beyond which the third that has been idle longest is forgotten
_FEWEST_LIVE = 30  # cuts in an LP. So few cost nothing, and spare solving it again.
_AWAKE = 60  # of an earlier solve's cuts, the latest, which start in the LP
_ASLEEP = 10  # the age at which its other cuts start


class Pool:
    """Cuts t ≤ matrix·w + constants, for the weights w of the working set.

    A cut's *age* counts the LPs since it was last of use. An old one *rests*: it is left out of
    the LP until a solution violates it.
    """

    def __init__(self, term: Term, oracle: Oracle, allocation: Allocation) -> None:
        self.name, self.column, self.oracle = term.name, term.column, oracle
        self.allocation = allocation  # of the working set
        self.cuts: list[Cut] = []
        self.matrix, self.constants = np.zeros((0, allocation.size)), np.zeros(0)
        self.level = 1.0  # the size of t, by which rows are scaled
        self.zero = False  # whether every feasible design is known to score zero
        self._ages = np.zeros(0, dtype=int)
        self._keys: set[tuple[bytes, float, bytes]] | None = None  # until the matrix changes

    def add(self, cuts: Sequence[Cut]) -> slice:
        """Add those cuts that are new, and say where they stand."""
        first = len(self.cuts)
        if not cuts:
            return slice(first, first)
        matrix, constants = cut_rows(self.oracle, cuts, self.allocation)
        if self._keys is None:
            self._keys = set(map(_key, self.cuts, self.matrix, self.constants))
        new = []
        for number, key in enumerate(map(_key, cuts, matrix, constants)):
            if key not in self._keys and np.isfinite(matrix[number].sum() + constants[number]):
                self._keys.add(key)
                new.append(number)
        self.matrix = np.concatenate([self.matrix, matrix[new]])
        self.constants = np.append(self.constants, constants[new])
        self._ages = np.append(self._ages, np.zeros(len(new), dtype=int))
        self.cuts = self.cuts + [cuts[number] for number in new]
        return slice(first, len(self.cuts))

    def resume(self, cuts: Sequence[Cut]) -> None:
        """Add the cuts of earlier solves, of which all but the latest rest."""
        added = self.add(cuts)
        self._ages[added.start : max(added.start, added.stop - _AWAKE)] = _ASLEEP

    def heights(self, weights: Array) -> Array:
        """Each cut's bound on t at some weights on the working set."""
        return np.asarray(self.matrix @ weights + self.constants)

    def rescale(self, weights: Array) -> None:
        """Take the level from the cuts at some weights that are typical, and all positive."""
        heights = abs(self.heights(weights))
        if not self.zero and (heights > 0).any():
            self.level = float(max(heights.min(), 1e-6 * heights[heights > 0].min(), 1e-250))

    def mark_zero(self) -> None:
        self.zero = True

    def younger(self, age: int) -> Array:
        """The positions of the cuts that are at most so old."""
        return np.flatnonzero(self._ages <= age)

    def recent(self, age: int) -> list[Cut]:
        """Those cuts themselves."""
        return [self.cuts[number] for number in self.younger(age)]

    def by_age(self) -> list[Cut]:
        """All the cuts, the youngest first, and among equals the latest."""
        order = np.lexsort((-np.arange(len(self.cuts)), self._ages))
        return [self.cuts[number] for number in order]

    def live(self, age: int) -> Array:
        """The positions of the cuts that go into the next LP."""
        latest_first = self._ages - np.linspace(0, 0.5, len(self._ages))
        return np.sort(smallest(latest_first, max(len(self.younger(age)), _FEWEST_LIVE)))

    def wake(self, live: Array, weights: Array, t: float) -> bool:
        """Call back the resting cuts that are below t at the weights. Say if there were any."""
        excess = t - self.heights(weights)
        excess[live] = 0.0
        violated = smallest(-excess, _FEWEST_LIVE)
        violated = violated[excess[violated] > 0]
        self._ages[violated] = 0
        return bool(len(violated))

    def age(self, binding: Array) -> None:
        """Count an LP, in which the cuts at these positions had a multiplier."""
        self._ages += 1
        self._ages[binding] = 0

    def trim(self) -> None:
        """Forget the oldest cuts, if there are very many."""
        if len(self.cuts) > _MOST:
            kept = np.sort(smallest(self._ages, _MOST * 2 // 3))
            self.matrix, self.constants = self.matrix[kept], self.constants[kept]
            self._ages, self.cuts = self._ages[kept], [self.cuts[number] for number in kept]
            self._keys = None

    def coefficients(self, allocation: Allocation) -> Array:
        """The matrix on other weights."""
        if not self.cuts:
            return np.zeros((0, allocation.size))
        return allocation.per_weight(lambda at: self.oracle.rows(self.cuts, at), len(self.cuts))

    def move(self, kept: Array, entering: Array, allocation: Allocation) -> None:
        """Follow the working set to its columns `kept`, and new ones with these coefficients."""
        self.matrix = np.concatenate([self.matrix[:, kept], entering], axis=1)
        self.allocation, self._keys = allocation, None


def _key(cut: Cut, row: Array, constant: float) -> tuple[bytes, float, bytes]:
    return row.tobytes(), constant, b"" if cut.theta is None else cut.theta.tobytes()
