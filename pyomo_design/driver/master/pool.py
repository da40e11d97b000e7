"""The cuts of one criterion, with their coefficients on the working set."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, smallest
from ...criteria.oracle import Cut, Oracle
from ...formulation.problem import Problem, Term
from ...points import Points

_KEPT = 3000


class Pool:
    """Cuts t ≤ matrix·w + constants. `idle` counts the LPs since each was last of use."""

    def __init__(self, term: Term, oracle: Oracle, problem: Problem, points: Points) -> None:
        self.term, self.oracle = term, oracle
        self.cuts: list[Cut] = []
        self.matrix, self.constants = np.zeros((0, points.size)), np.zeros(0)
        self.idle = np.zeros(0, dtype=int)
        self.level = 1.0  # the size of t, by which rows are scaled
        self.zero = False  # whether every feasible design is known to score zero
        self.points = points  # of the working set
        self._problem = problem

    def rows(self, cuts: Sequence[Cut], points: Points) -> tuple[Array, Array]:
        """The coefficients of the weights at `points`, and the constants."""
        problem = self._problem
        constants = np.array([cut.intercept for cut in cuts])
        if problem.previous is None:
            return self.oracle.rows(cuts, points), constants
        constants += self.oracle.rows(cuts, problem.previous.points) @ problem.previous.weights
        return problem.share * self.oracle.rows(cuts, points), constants

    def add(self, cuts: Sequence[Cut]) -> slice:
        """Add those cuts that are new, and say where they stand."""
        first = len(self.cuts)
        if cuts:
            matrix, constants = self.rows(cuts, self.points)
            known = set(map(_identity, self.cuts, self.matrix, self.constants))
            new = []
            for number, key in enumerate(map(_identity, cuts, matrix, constants)):
                if key not in known and np.isfinite(matrix[number].sum() + constants[number]):
                    known.add(key)
                    new.append(number)
            self.matrix = np.concatenate([self.matrix, matrix[new]])
            self.constants = np.append(self.constants, constants[new])
            self.idle = np.append(self.idle, np.zeros(len(new), dtype=int))
            self.cuts = self.cuts + [cuts[number] for number in new]
        return slice(first, len(self.cuts))

    def heights(self, weights: Array) -> Array:
        """Each cut's bound on t at some weights on the working set."""
        return np.asarray(self.matrix @ weights + self.constants)

    def trim(self) -> None:
        """Forget the cuts that have been idle longest, if there are very many."""
        if len(self.cuts) > _KEPT:
            rows = np.sort(smallest(self.idle, _KEPT * 2 // 3))
            self.matrix, self.constants = self.matrix[rows], self.constants[rows]
            self.idle, self.cuts = self.idle[rows], [self.cuts[row] for row in rows]

    def moved(self, kept: Array, entering: Points) -> Array:
        """The matrix on another working set: the columns `kept`, then those `entering`."""
        new = np.zeros((len(self.cuts), entering.size))
        if new.size:
            new = self._problem.share * self.oracle.rows(self.cuts, entering)
        return np.concatenate([self.matrix[:, kept], new], axis=1)


def _identity(cut: Cut, row: Array, constant: float) -> tuple[bytes, float, bytes]:
    return row.tobytes(), constant, b"" if cut.theta is None else cut.theta.tobytes()
