"""The LP over a working set, scaled so that a solver's absolute tolerances mean something."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...formulation.problem import Point, Problem
from ...solvers.program import Program
from .pool import Pool

CEILINGS = (1e4, 1e6, 1e8)
"""A cut's coefficients are clipped to so many times t, since a wider range upsets solvers.

The next ceiling is used if a clipped cut binds. The bound always uses the true coefficients.
"""


@dataclass(frozen=True, eq=False)
class Scaled:
    """A program, and the way between it and the problem.

    Its variables are the weights `columns` and then the others, in `units`. Its rows are the
    problem's `rows`, divided by `row_units`, and then each pool's `cuts`, divided by its level.
    """

    program: Program
    columns: Array
    units: Array
    rows: Array
    row_units: Array
    cost_unit: float
    cuts: list[Array]
    levels: list[float]

    def point(self, x: Array) -> Point:
        """The problem's variables. A weight that is only rounding error is dropped."""
        size, low = len(self.columns), self.program.low
        x = np.clip(x[: len(self.units)], low, self.program.high)
        faint = np.flatnonzero((x[:size] > 0) & (x[:size] < 1e-9) & (low[:size] == 0))
        if len(faint):
            effect = abs(self.program.matrix[:, faint]).max(axis=0).toarray().ravel() * x[faint]
            x[faint[effect < 1e-10]] = 0.0
        x, support = x * self.units, np.flatnonzero(x[:size] > 0)
        return Point(self.columns[support], x[support], x[size:])

    def clipped(self, ceiling: float) -> Array:
        """Which rows hold a coefficient at the ceiling."""
        matrix = self.program.matrix
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return np.bincount(rows[matrix.data == -ceiling], minlength=matrix.shape[0]) > 0

    def variables(self, point: Point) -> Array:
        return np.asarray(np.append(spread(point, self.columns), point.others) / self.units)

    def multipliers(self, duals: Array, count: int, unit: float) -> tuple[Array, list[Array]]:
        """The duals of the problem's `count` rows, and of each pool's cuts, in their own units."""
        own, *each = np.split(duals, np.cumsum([len(self.rows), *map(len, self.cuts)]))[:-1]
        on_rows = np.zeros(count)
        on_rows[self.rows] = own * unit / self.row_units
        shares = zip(each, self.levels, strict=True)
        return on_rows, [np.maximum(y, 0) * unit / level for y, level in shares]


def spread(point: Point, columns: Array) -> Array:
    """The weights of a point on `columns`, in their order. Weights elsewhere are left out."""
    weights = dict(zip(point.index.tolist(), point.weights.tolist(), strict=True))
    return np.array([weights.get(column, 0.0) for column in columns.tolist()])


def scale(
    problem: Problem,
    columns: Array,
    pools: Sequence[Pool],
    cuts: Sequence[Array],
    *,
    total: float,
    objective: float = 0.0,
    ceiling: float = CEILINGS[-1],
    integer: bool = False,
) -> Scaled:
    """The program with each pool's `cuts`.

    `total` is a guess of what the weights sum to, and `objective` one of the optimum.
    """
    size, count = len(columns), len(problem.names)
    low, high, step = problem.columns(columns)
    units = np.append(np.full(size, total), np.full(len(problem.others.low), np.nan))
    units[size:][problem.others.step > 0] = 1.0
    whole = (step > 0) & integer
    units[whole] = step[whole]
    for pool in pools:
        units[size + pool.column] = pool.level
        high[size + pool.column] = 0.0 if pool.zero else np.inf
    rows, places, values = problem.entries(columns)
    limits = np.abs([problem.row_low, problem.row_high])
    limits = np.append(np.where(limits < np.inf, limits, 0).max(0), abs(objective))
    _guess_units(units, rows, places, abs(values), limits, np.maximum(abs(low), abs(high)))
    values = values * units[places]
    largest = np.zeros(count + 1)
    np.maximum.at(largest, rows, abs(values))
    row_units = np.where(limits > 0, np.clip(limits, 1e-4 * largest, largest), largest)
    row_units = np.where(largest > 0, row_units, np.where(limits > 0, limits, 1.0))
    values /= row_units[rows]
    cost = np.bincount(places[rows == count], values[rows == count], len(units))
    present = (largest[:-1] > 0) | (problem.row_low > 0) | (problem.row_high < 0)
    kept, inside = np.flatnonzero(present), rows < count
    parts = [((np.cumsum(present) - 1)[rows[inside]], places[inside], values[inside])]
    row_high, first = [(problem.row_high / row_units[:-1])[kept]], len(kept)
    for pool, chosen in zip(pools, cuts, strict=True):
        block = _block(problem, pool, chosen, columns, units[:size], whole[:size], ceiling)
        which, place = np.nonzero(block)
        numbers = first + np.arange(len(chosen))
        parts.append((first + which, place, -block[which, place]))
        parts.append((numbers, np.full(len(chosen), size + pool.column), np.ones(len(chosen))))
        row_high.append(pool.constants[chosen] / pool.level)
        first += len(chosen)
    rows, places, values = map(np.concatenate, zip(*parts, strict=True))
    low, high = low / units, high / units
    row_low = (problem.row_low / row_units[:-1])[kept]
    program = Program(
        cost=cost,
        matrix=sparse.csr_array((values, (rows, places)), shape=(first, len(units))),
        row_low=np.append(row_low, np.full(first - len(kept), -np.inf)),
        row_high=np.concatenate(row_high),
        low=np.where(whole, np.ceil(low - 1e-9), low),
        high=np.where(whole, np.floor(high + 1e-9), high),
        integer=whole,
    )
    levels, cost_unit = [pool.level for pool in pools], float(row_units[-1])
    return Scaled(program, columns, units, kept, row_units[kept], cost_unit, list(cuts), levels)


def _block(
    problem: Problem,
    pool: Pool,
    chosen: Array,
    columns: Array,
    units: Array,
    whole: Array,
    most: float,
) -> Array:
    """The scaled coefficients of the `chosen` cuts, none above `most`."""
    matrix, constants = pool.matrix[chosen], pool.constants[chosen]
    ceiling = np.full(len(columns), most)
    rising = min(matrix.min(initial=0), constants.min(initial=0)) >= 0
    if whole.any() and rising and problem.capacity:
        # One whole run lifts a cut by its coefficient, and above the largest t there is no need
        # to. A larger one would let the solver's integer tolerance count as a run.
        top = problem.capacity.highest(matrix, constants, columns)
        ceiling[whole] = min(most, max(1.0, top / pool.level))
    block = np.minimum(matrix * (units / pool.level), ceiling)
    return np.where(abs(block) < 1e-12, 0.0, block)


def _guess_units(
    units: Array, rows: Array, places: Array, sizes: Array, limits: Array, extent: Array
) -> None:
    """Give each of the user's continuous variables the size that its rows suggest."""
    for _ in range(3):
        unknown = np.isnan(units[places])
        if not unknown.any():
            break
        known = limits.copy()
        np.maximum.at(known, rows[~unknown], (sizes * units[places])[~unknown])
        telling = unknown & (known[rows] > 0)
        guess = np.full(len(units), np.inf)
        np.minimum.at(guess, places[telling], known[rows[telling]] / sizes[telling])
        found = guess < np.inf
        units[found] = np.minimum(guess, np.where(extent > 0, extent, np.inf))[found]
    units[np.isnan(units)] = 1.0
