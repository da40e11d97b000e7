"""A problem in whole counts of runs, and what each move of one run does to its rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...formulation.problem import Point, Problem
from .switches import Links

_DENSE_ROWS = 24  # at most, besides those with a t. Each takes a table of all the moves.
_TOLERANCE = 1e-9  # in moves
_ANY_MISS = 0.2  # in moves: added to each miss, so that a slight one has a price too


class Outlook(NamedTuple):
    """For each giver and taker: the objective, and by how many moves the rows are missed."""

    values: Array
    misses: Array


class Lattice:
    """Counts of runs on some `columns`, then one column that stands for no run.

    A move takes a run from a *giver* to a *taker*, so it can also add or drop one. A binary that
    switches weights on is 1 where they need it. A continuous variable *follows*: it takes the best
    value that its rows allow. The user's other variables are `held`. `levels` are typical t's.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Array,
        steps: Array,
        links: Links,
        held: Array,
        levels: Array,
    ) -> None:
        self.columns, self.steps, self._problem = columns, steps, problem
        size, others = len(columns), problem.others
        binary = (others.high[links.switches] == 1) & (others.low[links.switches] == 0)
        self._read_bounds(Links(*(part[binary] for part in links)))
        rows, places, entries = problem.entries(columns)
        rows, places, entries = (part[places < size] for part in (rows, places, entries))
        shape = (len(problem.mixing), size + 1)
        self._matrix = sparse.csr_array((entries * steps[places], (rows, places)), shape=shape)
        self._on_switches = sparse.csr_array(problem.on_others[:, self._switches])
        self._followers = _followers(problem)
        self._held = held.copy()
        self._held[np.concatenate([self._switches, self._followers, problem.t_columns])] = 0.0
        self._shift = problem.on_others @ self._held
        self._on_followers = problem.on_others[:, self._followers].toarray()
        self._read_rows(levels)

    def point(self, counts: Array) -> Point:
        """The design, with the switches that it needs."""
        others, support = self._held.copy(), np.flatnonzero(counts)
        others[self._switches] = self._needs @ counts > 0
        return Point(self.columns[support], counts[support] * self.steps[support], others)

    def counts(self, point: Point) -> Array:
        """The nearest counts. Weights on other columns are left out."""
        weights = np.bincount(point.index, point.weights, self._problem.points.size)
        counts = np.append((weights[self.columns] / self.steps).round(), 0.0)
        return np.asarray(np.clip(counts, self.low, self.high))

    def after(self, counts: Array, givers: Array, scores: list[Array]) -> Outlook:
        """The outlook (givers, n + 1), given each criterion's value after each move."""
        if self._free:
            values = self._problem.on_t[-1, 0] * scores[0] + self._shift[-1] + self._problem.offset
            return Outlook(values, np.broadcast_to(0.0, values.shape))
        now, base = self._matrix @ counts + self._shift, self._pattern.data
        if not len(self._switches):
            return self._outlook(now, givers, base, base, scores)
        loads = self._needs @ counts
        now += self._on_switches @ (loads > 0)
        given, taken = (base + self._switching @ (loads == load) for load in (1, 0))
        outlook = self._outlook(now, givers, given, taken, scores)
        if not self._shared:
            return outlook
        # A run that moves within a site leaves its switch as it is.
        within = (self._needs[:, givers].toarray().T * (loads == 1)) @ self._needs > 0
        pairs = zip(self._outlook(now, givers, base, base, scores), outlook, strict=True)
        return Outlook(*(np.where(within, *pair) for pair in pairs))

    def _read_bounds(self, links: Links) -> None:
        """Set the least and most counts, and which switches each column needs."""
        problem, columns = self._problem, self.columns
        limits = problem.limits.copy()
        np.minimum.at(limits, links.weights, links.reach)
        self.low = np.append(np.ceil(problem.weights.low[columns] / self.steps - 1e-9), 0.0)
        self.high = np.append(np.floor(limits[columns] / self.steps + 1e-9), np.inf)
        self._switches, numbers = np.unique(links.switches, return_inverse=True)
        shape = (len(self._switches), problem.points.size + 1)
        needs = sparse.csc_array((np.ones(len(numbers)), (numbers, links.weights)), shape=shape)
        self._needs = sparse.csr_array(needs[:, np.append(columns, -1)].sign())
        self._shared = bool((np.diff(self._needs.indptr) > 1).any())

    def _read_rows(self, levels: Array) -> None:
        """Sort the rows into the total, those that cannot be missed, dense and sparse ones."""
        problem, matrix, size = self._problem, self._matrix, len(self.columns)
        self._low = np.append(problem.row_low, -np.inf)
        self._high = np.append(problem.row_high, np.inf)
        lengths, sums = np.diff(matrix.indptr), abs(matrix).sum(axis=1)
        alone = np.bincount(problem.other_entries[0], minlength=len(lengths)) == 0
        mean = sums / np.maximum(lengths, 1)
        even = (lengths == size) & (
            abs(matrix.sum(axis=1)) >= size * _largest(matrix) * (1 - 1e-12)
        )
        totals = alone & even & (self._low == self._high)
        self.runs = None  # unless a row fixes their number
        for row in np.flatnonzero(totals)[:1]:
            self.runs = round(abs(self._high[row]) / mean[row])
        ends = [(matrix * sign).maximum(0) for sign in (1, -1)]
        safe = ends[0] @ self.high - ends[1] @ self.low <= self._high + _TOLERANCE * mean
        safe &= ends[0] @ self.low - ends[1] @ self.high >= self._low - _TOLERANCE * mean
        needed = ~(totals | (alone & safe))
        scored = np.asarray(problem.on_t.any(1) | self._on_followers.any(1))
        scored[-1] = needed[-1] = True
        # A row's unit is about what one move changes it by.
        self._units = np.where(mean > 0, mean, _largest(self._on_switches))
        self._units += 0.1 * abs(problem.on_t) @ levels
        self._units[self._units == 0] = 1.0
        reach = abs(matrix) + abs(self._on_switches) @ self._needs
        self._pattern = pattern = sparse.csr_array(sparse.diags_array(1.0 * needed) @ reach)
        pattern.eliminate_zeros()
        lengths = np.diff(pattern.indptr)
        self._rows = np.arange(len(lengths)).repeat(lengths)
        by_switch = self._on_switches[self._rows].multiply(self._needs.T.tocsr()[pattern.indices])
        self._switching = sparse.csr_array(by_switch)
        if pattern.nnz:
            pattern.data = matrix[self._rows, pattern.indices]
        dense = scored.copy()
        dense[np.flatnonzero(~scored & (4 * lengths > size))[:_DENSE_ROWS]] = True
        self._dense, self._sparse = np.flatnonzero(dense), np.flatnonzero(needed & ~dense)
        self._thin = np.flatnonzero(~dense[self._rows])  # the entries of the sparse rows
        simple = len(problem.terms) == 1 and not (pattern.nnz or len(self._followers))
        self._free = simple and needed.sum() == 1
        self.depth = 0 if self._free else len(self._dense) * (1 + self._shared) + 1  # in tables

    def _outlook(
        self, now: Array, givers: Array, given: Array, taken: Array, scores: list[Array]
    ) -> Outlook:
        """`given` and `taken` are the entries of the rows, for a run that leaves or arrives."""
        problem, rows, pattern = self._problem, self._dense, self._pattern
        tables = np.empty((len(rows), len(givers), pattern.shape[1]))
        for table, row in zip(tables, rows, strict=True):
            part, (out, into) = slice(*pattern.indptr[row : row + 2]), np.zeros((2, table.shape[1]))
            out[pattern.indices[part]], into[pattern.indices[part]] = given[part], taken[part]
            np.add((now[row] - out[givers])[:, None], into, out=table)
        for term, score, entries in zip(problem.terms, scores, problem.on_t[rows].T, strict=True):
            if term.caps:
                caps = np.searchsorted(rows, term.caps)
                score = np.minimum(score, self._room(tables, entries, caps)[1])
            for place in np.flatnonzero(entries):
                tables[place] += entries[place] * score
        for column, entries in zip(self._followers, self._on_followers[rows].T, strict=True):
            places = np.flatnonzero(entries)
            least, most = self._room(tables, entries, places[places < len(rows) - 1])
            low, high = problem.others.low[column], problem.others.high[column]
            best = most if entries[-1] > 0 else least
            best = np.clip(best if entries[-1] else np.clip(0.0, least, most), low, high)
            tables[places] += entries[places, None, None] * best
        misses = self._missed(rows[:-1, None, None], tables[:-1]).sum(0)
        if len(self._sparse):
            misses += self._sparse_misses(now, givers, given, taken)
            misses[misses < _ANY_MISS / 2] = 0.0  # what is left of sums that cancel
        return Outlook(tables[-1] + problem.offset, misses)

    def _room(self, tables: Array, entries: Array, places: Array) -> tuple[Array, Array]:
        """The least and the most that some dense rows allow a variable with these entries."""
        rows = self._dense[places, None, None]
        ends = [(end[rows] - tables[places]) / entries[places, None, None] for end in self._ends]
        return np.minimum(*ends).max(0, initial=-np.inf), np.maximum(*ends).min(0, initial=np.inf)

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self._low, self._high

    def _missed(self, rows: Array, activity: Array) -> Array:
        excess = np.maximum(self._low[rows] - activity, activity - self._high[rows])
        excess /= self._units[rows]
        return np.asarray((excess + _ANY_MISS) * (excess > _TOLERANCE))

    def _sparse_misses(self, now: Array, givers: Array, given: Array, taken: Array) -> Array:
        """Those of leaving and of arriving add up, except in a row that holds both columns."""
        pattern, thin, width = self._pattern, self._thin, self._pattern.shape[1]
        present = np.zeros(len(now))
        present[self._sparse] = self._missed(self._sparse, now[self._sparse])
        rows, columns, arriving = self._rows[thin], pattern.indices[thin], np.zeros(len(taken))
        arriving[thin] = self._missed(rows, now[rows] + taken[thin]) - present[rows]
        place = np.full(width, -1)
        place[givers] = np.arange(len(givers))
        own = thin[place[columns] >= 0]
        rows, giver = self._rows[own], place[pattern.indices[own]]
        left = now[rows] - given[own]
        without = self._missed(rows, left)
        table = np.add.outer(
            present.sum() + np.bincount(giver, without - present[rows], len(givers)),
            np.bincount(columns, arriving[thin], width),
        )
        lengths = pattern.indptr[rows + 1] - pattern.indptr[rows]
        pair = np.arange(len(own)).repeat(lengths)
        other = (pattern.indptr[rows] - lengths.cumsum() + lengths)[pair] + np.arange(len(pair))
        joint = (
            self._missed(rows[pair], left[pair] + taken[other]) - without[pair] - arriving[other]
        )
        np.add.at(table.reshape(-1), giver[pair] * width + pattern.indices[other], joint)
        return np.asarray(table)


def _followers(problem: Problem) -> Array:
    """The continuous variables of the user's that share no constraint with another."""
    free = problem.others.step == 0
    free[problem.t_columns] = False
    pattern = abs(problem.on_others[:-1]).sign()
    sharing = pattern @ free > 1
    free &= sharing @ pattern == 0
    return np.flatnonzero(free & (np.count_nonzero(pattern @ free) <= _DENSE_ROWS))


def _largest(matrix: sparse.csr_array) -> Array:
    """The largest size of an entry in each row."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, np.arange(len(largest)).repeat(np.diff(matrix.indptr)), abs(matrix.data))
    return largest
