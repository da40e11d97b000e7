"""A design problem as arrays: all that the driver knows of a Pyomo model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, evenly
from ..criteria.criterion import Criterion
from ..criteria.oracle import Record
from ..points import Measure, Points
from ..regression import margins, possible
from .allocation import Allocation
from .state import MAIN, Sum


class Columns(NamedTuple):
    """Bounds of some variables, and the step of each: 0 if it is continuous."""

    low: Array
    high: Array
    step: Array

    @classmethod
    def weights(cls, count: int, step: float = 0.0) -> "Columns":
        return cls(np.zeros(count), np.full(count, np.inf), np.full(count, step))

    def joined(self, other: "Columns") -> "Columns":
        return Columns(*(np.append(*pair) for pair in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Point:
    """Values of all variables: positive `weights` at the positions `index`, and the `others`."""

    index: Array
    weights: Array
    others: Array


class Capacity(NamedTuple):
    """A consequence of the constraints: prices·w ≤ budget, with positive prices."""

    prices: Array
    budget: float

    def highest(self, rows: Array, constants: Array, index: Array | slice = slice(None)) -> float:
        """A bound on a t, from its cuts on the candidates `index`."""
        rates = (rows / self.prices[index]).max(1, initial=0)
        return float((rates * self.budget + constants).min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class Term:
    """A criterion in a problem: t ≤ φ(the amounts that the `allocation` makes of the weights)."""

    name: str
    criterion: Criterion
    column: int  # of its t, among the other variables
    allocation: Allocation
    records: Sequence[Record] = ()  # of its cuts from earlier solves
    runs: float = 1.0  # among which the criterion's known information is shared
    caps: tuple[int, ...] = ()  # the rows that may hold t below the criterion
    bounded: bool = False  # whether one of them is an upper bound on t

    @property
    def label(self) -> str:
        """What its t is called in the model."""
        return "t" if self.name == MAIN else f"{self.name}.t"

    def measure(self, point: Point) -> Measure:
        """What the criterion is applied to. It needs a point even where there is no weight."""
        measure = self.allocation.take(point.index).measure(point.weights)
        if measure.points.size:
            return measure
        return Measure(self.allocation.points.take(slice(1)), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the last row, subject to the others and to t ≤ φ for each term. It never changes.

    The *weights* w are the variables that feed criteria, and the *others* u are the rest, with
    each t among them. Row i is (direct + mixing·sums)[i]·w + on_others[i]·u. Sums are kept apart
    because they are dense, and on a continuous space are functions.

    `points` has a point for each weight. Where the problem is `plain`, it is that weight's
    candidate. Otherwise it only tells which weights are alike.
    """

    points: Points
    terms: list[Term]
    names: list[str]
    row_low: Array
    row_high: Array
    direct: sparse.csc_array
    mixing: Array
    sums: list[Sum]
    sum_values: Array  # (sums, weights)
    on_others: sparse.csc_array
    weights: Columns
    others: Columns
    offset: float = 0.0
    sense: int = 1  # −1 if the user minimises, and the objective here is minus theirs
    structural: Sequence[int] = ()  # rows that are not the user's own
    sums_to_one: bool = False  # by one of them
    ruled_out: Sequence[int] | Array = ()  # weights that are 0, since no model allows their runs
    bound_names: Callable[[], dict[int, str]] = dict  # of the user's own bounds on weights

    @classmethod
    def unconstrained(cls, criterion: Criterion, points: Points) -> "Problem":
        """Maximise one criterion over weights that sum to one."""
        return cls(
            points=points,
            terms=[Term(MAIN, criterion, 0, Allocation(points))],
            names=["total"],
            row_low=np.ones(1),
            row_high=np.ones(1),
            direct=sparse.csc_array((2, points.size)),
            mixing=np.array([[1.0], [0.0]]),
            sums=[lambda at: np.ones(at.size)],
            sum_values=np.ones((1, points.size)),
            on_others=sparse.csc_array(np.array([[0.0], [1.0]])),
            weights=Columns.weights(points.size),
            others=Columns(np.full(1, -np.inf), np.full(1, np.inf), np.zeros(1)),
        )

    @property
    def discrete(self) -> bool:
        return bool(self.weights.step.any() or self.others.step.any())

    @property
    def plain(self) -> bool:
        """Whether each weight is that of one candidate, the same for all the criteria."""
        return all(term.allocation.matrix is None for term in self.terms)

    @property
    def only_criteria(self) -> bool:
        """Whether the objective holds nothing but t's."""
        on_weights = self.direct[[-1]].nnz or self.mixing[-1].any()
        return not on_weights and self.on_others[[-1]].nnz == np.count_nonzero(self.on_t[-1])

    @property
    def most_parameters(self) -> int:
        return max((len(term.criterion.regression.parameters) for term in self.terms), default=1)

    @cached_property
    def t_columns(self) -> Array:
        return np.array([term.column for term in self.terms], dtype=int)

    @cached_property
    def on_t(self) -> Array:
        """The coefficients (rows, terms) of the criteria's variables."""
        return np.asarray(self.on_others[:, self.t_columns].toarray())

    @cached_property
    def floors(self) -> Array:
        """Which constraints hold a t."""
        return np.asarray(self.on_t[:-1].any(1))

    @cached_property
    def other_entries(self) -> tuple[Array, Array, Array]:
        matrix = self.on_others.tocoo()
        return matrix.row, matrix.col, matrix.data

    @cached_property
    def bounded(self) -> Array:
        """The candidates whose weight has a bound of its own."""
        return np.flatnonzero((self.weights.low > 0) | (self.weights.high < np.inf))

    @cached_property
    def limits(self) -> Array:
        """Each weight's upper bound, or the tighter one in a row that holds that weight alone."""
        entries, tightest = self.direct[:-1].tocoo(), self.weights.high.copy()
        alone = (np.bincount(entries.row, minlength=len(self.mixing)) == 1) & ~self.mixing.any(1)
        alone[self.other_entries[0]] = False
        limits = np.where(entries.data > 0, self.row_high[entries.row], self.row_low[entries.row])
        own = alone[entries.row]
        np.minimum.at(tightest, entries.col[own], (limits / entries.data)[own])
        return tightest

    @cached_property
    def capacity(self) -> Capacity | None:
        """The first row that limits every weight. Usually it is the total."""
        allowed = self.weights.high > 0
        full = np.bincount(self.direct.indices, minlength=len(self.mixing)) >= allowed.sum()
        rows, columns, entries = self.other_entries
        for row in np.flatnonzero((full | self.mixing.any(1))[:-1]):
            for sign, limit in ((1, self.row_high[row]), (-1, -self.row_low[row])):
                prices = self.priced(sign * (np.arange(len(self.mixing)) == row))
                own, mine = sign * entries[rows == row], columns[rows == row]
                least = np.where(own > 0, self.others.low[mine], self.others.high[mine])
                budget = limit - own @ least
                if (prices[allowed] > 0).all() and 0 < budget < np.inf:
                    return Capacity(np.where(allowed, prices, np.inf), float(budget))
        return None

    @cached_property
    def likely_total(self) -> float:
        """A guess of what the weights sum to."""
        if self.capacity is not None:
            prices = self.capacity.prices[self.capacity.prices < np.inf]
            if len(prices):
                return float(self.capacity.budget / np.median(prices[evenly(len(prices), 1000)]))
        total = float(self.weights.high.sum())
        return total if 0 < total < np.inf else 1.0

    def columns(self, index: Array) -> Columns:
        """The bounds and steps of the weights `index` followed by the others."""
        pairs = zip(self.weights, self.others, strict=True)
        return Columns(*(np.append(weights[index], others) for weights, others in pairs))

    def entries(self, index: Array) -> tuple[Array, Array, Array]:
        """Rows, columns and values of the matrix on the weights `index` followed by the others."""
        dense = np.flatnonzero(self.mixing.any(1))
        block = self.mixing[dense] @ self.sum_values[:, index]
        starts = self.direct.indptr[index]
        counts = self.direct.indptr[index + 1] - starts
        stored = np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        which, place = np.nonzero(block)
        rows, columns, values = self.other_entries
        return (
            np.concatenate([dense[which], self.direct.indices[stored], rows]),
            np.concatenate([place, np.arange(len(index)).repeat(counts), columns + len(index)]),
            np.concatenate([block[which, place], self.direct.data[stored], values]),
        )

    def activity(self, point: Point) -> Array:
        """The value of each row, without its constant."""
        rows, places, entries = self.entries(point.index)
        values = np.append(point.weights, point.others)[places]
        return np.bincount(rows, entries * values, len(self.mixing))

    def priced(self, multipliers: Array, points: Points | None = None) -> Array:
        """multipliers·(the rows) at each candidate, or at other points of a continuous space."""
        if points is not None:
            return np.asarray(multipliers @ self.mixing @ evaluated(self.sums, points))
        total: Array = multipliers @ self.mixing @ self.sum_values
        return total + multipliers @ self.direct if self.direct.nnz else total

    def summed(self, point: Point) -> Array:
        """The value of each of the `sums`."""
        return np.asarray(self.sum_values[:, point.index] @ point.weights)

    def possible(self, points: Points) -> Array:
        """Which of some points of a continuous space every criterion's model allows as runs."""
        masks = [possible(term.criterion.regression, points) for term in self.terms]
        known = [mask for mask in masks if mask is not None]
        return np.asarray(np.all([np.ones(points.size, bool), *known], axis=0))

    def margins(self, points: Points) -> Array:
        """How far they are within each limit of those models, (n, k). A broken one is negative."""
        parts = [margins(term.criterion.regression, points) for term in self.terms]
        return np.hstack([np.empty((points.size, 0)), *parts])

    def at(self, points: Points) -> "Problem":
        """The problem on a continuous space, with these candidates in place of the present ones."""
        weights = Columns.weights(points.size, float(self.weights.step[0]))
        return replace(
            self,
            points=points,
            terms=[replace(term, allocation=term.allocation.at(points)) for term in self.terms],
            direct=sparse.csc_array((len(self.mixing), points.size)),
            sum_values=evaluated(self.sums, points),
            weights=weights._replace(high=np.where(self.possible(points), np.inf, 0.0)),
        )

    def extended(self, points: Points) -> "Problem":
        """The same, with these candidates after the present ones."""
        joined, new = self.points.join(points), self.at(points)
        return replace(
            self,
            points=joined,
            terms=[replace(term, allocation=term.allocation.at(joined)) for term in self.terms],
            direct=sparse.csc_array((len(self.mixing), joined.size)),
            sum_values=np.concatenate([self.sum_values, new.sum_values], axis=1),
            weights=self.weights.joined(new.weights),
        )

    def variant(
        self, rows: Array, *, on_weights: Sum | None = None, on_t: Term | None = None
    ) -> "Problem":
        """The same with only some constraint `rows`, and an objective of one term or none.

        A criterion that plays no part any more is dropped.
        """
        kept = np.zeros(len(self.mixing))
        kept[rows] = 1
        mask, last = sparse.diags_array(kept), np.arange(len(kept)) == len(kept) - 1
        aim = sparse.csc_array(self.on_others.shape)
        if on_t is not None:
            aim = sparse.csc_array(([1.0], ([len(kept) - 1], [on_t.column])), shape=aim.shape)
        mixing, sums, values = self.mixing * kept[:, None], self.sums, self.sum_values
        if on_weights is not None:
            mixing, sums = np.c_[mixing, last], [*sums, on_weights]
            values = np.concatenate([values, evaluated([on_weights], self.points)])
        used = np.asarray(self.on_t[rows].any(0))
        return replace(
            self,
            terms=[t for t, needed in zip(self.terms, used, strict=True) if needed or t is on_t],
            row_low=np.where(kept[:-1], self.row_low, -np.inf),
            row_high=np.where(kept[:-1], self.row_high, np.inf),
            direct=sparse.csc_array(mask @ self.direct),
            mixing=mixing,
            sums=sums,
            sum_values=values,
            on_others=sparse.csc_array(mask @ self.on_others + aim),
            offset=0.0,
            sense=1,
        )

    def holding(self, point: Point) -> "Problem":
        """The continuous problem that is left when the integers are held as they are in `point`.

        Whole weights become fixed, and the other integers become constants.
        """
        whole, counted = self.others.step > 0, self.weights.step > 0
        shift = self.on_others @ np.where(whole, point.others, 0.0)
        limits = np.array([self.row_low, self.row_high]) - shift[:-1]
        limits[abs(limits) < 1e-12 * abs(shift[:-1])] = 0.0
        weights = np.bincount(point.index, point.weights, self.points.size)
        low, high = np.where(counted, weights, [self.weights.low, self.weights.high])
        return replace(
            self,
            row_low=limits[0],
            row_high=limits[1],
            on_others=self.on_others[:, np.flatnonzero(~whole)],
            weights=Columns(low, high, np.zeros(len(low))),
            others=Columns(*(part[~whole] for part in self.others)),
            offset=self.offset + shift[-1],
        )


def evaluated(sums: Sequence[Sum], points: Points) -> Array:
    """The values (sums, points) in some weighted sums."""
    rows = [each(points) if callable(each) else each for each in sums]
    return np.array(rows).reshape(len(rows), points.size)
