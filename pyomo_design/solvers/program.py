"""A linear or mixed-integer program as arrays, and the check of an answer to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..arrays import Array

_DENSE = 400_000  # entries up to which a least-squares correction is cheap


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise cost·x, with row_low ≤ matrix·x ≤ row_high and low ≤ x ≤ high.

    It is scaled so that rows, variables and the objective are all of order one.
    """

    cost: Array
    matrix: sparse.csr_array
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    integer: Array

    @cached_property
    def _fast(self) -> Any:
        """The matrix for products. Those of a small sparse one are mostly overhead."""
        rows, columns = self.matrix.shape
        return self.matrix.toarray() if rows * columns < 20_000 else self.matrix

    @property
    def plainly_infeasible(self) -> bool:
        """Whether two bounds cross, or a row without entries rules out zero."""
        empty = np.diff(self.matrix.indptr) == 0
        missed = np.maximum(self.row_low, -self.row_high)[empty] > 1e-9
        return bool(missed.any() or (self.low > self.high).any())

    def violation(self, x: Array) -> float:
        """By how much x misses a row or a bound, relative to the size of its terms."""
        activity = self._fast @ x
        rows = np.maximum(self.row_low - activity, activity - self.row_high)
        if rows.max(initial=0) > 1e-12:
            rows /= np.maximum(abs(self._fast) @ abs(x), 1)
        return float(np.max([rows.max(initial=0), (self.low - x).max(), (x - self.high).max()]))

    def gap(self, x: Array, duals: Array) -> float:
        """How far the duals are from proving that x is optimal, relative to the objective."""
        activity, reduced = self._fast @ x, self.cost - duals @ self._fast
        room = np.concatenate(
            [
                np.where(duals > 0, self.row_high - activity, activity - self.row_low),
                np.where(reduced > 0, self.high - x, x - self.low),
            ]
        )
        sizes = np.maximum(abs(np.concatenate([activity, x])), 1)
        slack = abs(np.concatenate([duals, reduced]) * np.where(np.isinf(room), sizes, room))
        return float(slack.sum() / max(1, abs(self.cost @ x)))

    def refined(self, x: Array, reach: float, among: Array | bool = True) -> Array:
        """x, moved onto the rows that it is within `reach` of. Variables on a bound stay there.

        `among` marks the rows that count.
        """
        x = np.where(x - self.low < 1e-13, self.low, np.minimum(x, self.high))
        activity = self.matrix @ x
        nearest = np.where(
            activity - self.row_low < self.row_high - activity, self.row_low, self.row_high
        )
        near = (activity < self.row_low + reach) | (activity > self.row_high - reach)
        rows = np.flatnonzero(near & among)
        free = np.flatnonzero((x > self.low) & (x < self.high) & ~self.integer)
        if 0 < len(rows) * len(free) <= _DENSE:
            room = np.sqrt(np.minimum(np.minimum(x - self.low, self.high - x), 1)[free])
            system = self.matrix[rows].toarray()[:, free] * room
            x[free] += room * np.linalg.lstsq(system, (nearest - activity)[rows], rcond=1e-12)[0]
        return np.clip(x, self.low, self.high)

    def refined_duals(self, x: Array, duals: Array) -> Array:
        """The duals, corrected so that no variable between its bounds has a reduced cost."""
        rows, free = np.flatnonzero(duals), np.flatnonzero((x > self.low) & (x < self.high))
        duals = duals.copy()
        if 0 < len(rows) * len(free) <= _DENSE:
            reduced = (self.cost - duals @ self._fast)[free]
            duals[rows] += np.linalg.lstsq(self.matrix[rows].toarray()[:, free].T, reduced)[0]
        return duals

    def magnified(self, factor: float) -> "Program":
        """With rows and duals `factor` times as large, so that absolute tolerances bite harder."""
        return replace(
            self,
            cost=self.cost * factor**2,
            matrix=self.matrix * factor,
            row_low=self.row_low * factor,
            row_high=self.row_high * factor,
        )

    def extended(self, block: Array | sparse.csr_array, cost: Array) -> "Program":
        """With more variables, which are not negative, and with a new objective."""
        count = block.shape[1]
        return replace(
            self,
            cost=cost,
            matrix=sparse.csr_array(sparse.hstack([self.matrix, sparse.csr_array(block)])),
            low=np.append(self.low, np.zeros(count)),
            high=np.append(self.high, np.full(count, np.inf)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
        )

    def constrained(self, rows: Array | sparse.csr_array, low: Array) -> "Program":
        """With more rows, each at least its entry of `low`."""
        return replace(
            self,
            matrix=sparse.csr_array(sparse.vstack([self.matrix, sparse.csr_array(rows)])),
            row_low=np.append(self.row_low, low),
            row_high=np.append(self.row_high, np.full(len(low), np.inf)),
        )

    def with_idle_row(self) -> "Program":
        """With one more variable, and a row that touches no other."""
        wider = self.extended(np.zeros((len(self.row_low), 1)), np.append(self.cost, 0.0))
        return wider.constrained(np.append(np.zeros(len(self.cost)), 1.0)[None], np.ones(1))

    def elastic(self, count: int) -> "Program":
        """The least total by which the first `count` rows must be missed. It is always feasible."""
        slack = sparse.eye_array(len(self.row_low), count)
        cost = np.append(np.zeros(len(self.cost)), -np.ones(2 * count))
        return self.extended(sparse.csr_array(sparse.hstack([slack, -slack])), cost)

    def dual(self) -> "Program":
        """The dual LP. The first variables minus the next as many are this program's duals."""
        identity = sparse.eye_array(len(self.cost))
        bounds = np.concatenate([self.row_high, -self.row_low, self.high, -self.low])
        return Program(
            cost=-np.where(np.isfinite(bounds), bounds, 0.0),
            matrix=sparse.csr_array(
                sparse.hstack([self.matrix.T, -self.matrix.T, identity, -identity])
            ),
            row_low=self.cost,
            row_high=self.cost,
            low=np.zeros(len(bounds)),
            high=np.where(np.isfinite(bounds), np.inf, 0.0),
            integer=np.zeros(len(bounds), dtype=bool),
        )


class Answer(NamedTuple):
    """What a solver says. A dual is the rise of the objective with the bound of its row."""

    x: Array | None
    duals: Array | None = None
    bound: float = np.inf  # of a MILP
    stopped: bool = False  # by a limit on time or nodes
    infeasible: bool = False  # as opposed to a failure
    status: str = ""
    nodes: int = 0  # that a MILP took, if the solver tells


class Backend(Protocol):
    """A solver with a list of settings to try, each safer than the one before."""

    name: str
    attempts: int
    limits_nodes: bool  # whether it heeds a limit on the nodes of a MILP
    steepest: float  # the largest coefficient with which its MILPs can be believed

    def solve(
        self,
        program: Program,
        attempt: int,
        seconds: float,
        start: Array | None,
        nodes: int | None = None,
    ) -> Answer:
        """Solve with the settings numbered `attempt`.

        A MILP may come with a feasible `start`, and with a limit on its `nodes`.
        """
