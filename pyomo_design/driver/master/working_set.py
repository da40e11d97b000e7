"""The working set: the few weights that are in the LP, and the rules by which they come and go."""

import numpy as np

from ...arrays import Array, smallest, squares
from ...formulation.problem import Point, Problem

_ALL_UP_TO = 48  # candidates, below which a working set is not worth its pricing
_FIRST_SCATTERED = 24  # candidates at least, or four for each parameter
_FOLLOWED, _NEIGHBOURS = 12, 9  # of the last solution's points, and the neighbours of each
_SPARE = 8  # near losers that stay besides two for each weight in use: they pin the multipliers
_ROUNDS_PER_EXTRA = 10  # Where pricing drags on, one more candidate enters for so many LPs.


def patience(rounds: int) -> int:
    """For how many LPs a weight or a cut may be idle. It grows, so that nothing cycles for ever."""
    return 2 + rounds // 8


class WorkingSet:
    """The positions of those weights, as `columns`."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        self._ages = np.zeros(len(columns), dtype=int)  # LPs since each was last of use

    def age(self) -> None:
        self._ages += 1

    def use(self, index: Array) -> Array:
        """Note that these weights are of use, and give those that are not in the set."""
        present = np.isin(self.columns, index)
        self._ages[present] = 0
        if np.count_nonzero(present) == len(index):
            return index[:0]
        return np.setdiff1d(index, self.columns)

    def move(self, kept: Array, entering: Array) -> None:
        """Become the columns that the mask `kept` marks, followed by those `entering`."""
        self.columns = np.append(self.columns[kept], entering).astype(int)
        self._ages = np.append(self._ages[kept], np.zeros(len(entering), dtype=int))

    def staying(self, problem: Problem, reduced: Array, rounds: int) -> Array:
        """Which columns were of use lately, must have weight, or nearly priced well."""
        kept = (self._ages <= patience(rounds)) | (problem.weights.low[self.columns] > 0)
        in_use = int(np.count_nonzero(self._ages == 0))
        kept[smallest(-reduced[self.columns], 2 * in_use + _SPARE)] = True
        return np.asarray(kept)

    def entering(
        self, problem: Problem, reduced: Array, point: Point, least: float, rounds: int
    ) -> Array:
        """Of the weights with a reduced cost above `least`, the best near each one in use."""
        points = problem.points
        if len(self.columns) == points.size:
            return np.zeros(0, dtype=int)
        promising = reduced > least
        promising[self.columns] = False
        promising[problem.bounded[problem.weights.high[problem.bounded] <= 0]] = False
        among = np.flatnonzero(promising)
        if not len(among):
            return among
        recent = self.columns[self._ages <= 1] if rounds > 1 else self.columns
        leaders = points.leaders(reduced, among, points.coordinates[np.append(recent, point.index)])
        # Where weights are at their limits, many neighbours are needed at once.
        full = np.count_nonzero(point.weights >= problem.limits[point.index] * (1 - 1e-9))
        if extra := int(full) + rounds // _ROUNDS_PER_EXTRA:
            leaders = np.union1d(leaders, among[smallest(-reduced[among], extra)])
        return leaders


def first_columns(problem: Problem, wanted: Array) -> Array:
    """A working set to start from: candidates far apart, those `wanted`, and those that must be."""
    points, (low, high, _) = problem.points, problem.weights
    # With a row or a variable for each candidate, pricing would bring them all in, one by one.
    many_variables = len(problem.others.low) > points.size / 4
    many_rows = len(problem.names) > points.size / 4 and points.size <= 1000
    if points.size <= _ALL_UP_TO or many_variables or many_rows:
        chosen = np.arange(points.size)
    else:
        # A small change of the model moves the support of its last solution to the neighbours.
        cube = points.coordinates
        near = [smallest(squares(cube - cube[each]), _NEIGHBOURS) for each in wanted[:_FOLLOWED]]
        scattered = scattered_weights(problem, None, _FIRST_SCATTERED)
        chosen = np.concatenate([scattered, wanted, *near, np.flatnonzero(low > 0)])
    chosen = np.unique(chosen[high[chosen] > 0]).astype(int)
    return chosen if len(chosen) else np.array([high.argmax()])


def scattered_weights(problem: Problem, among: Array | None, least: int) -> Array:
    """For each criterion, enough of the weights `among`, or of all, whose points lie far apart."""
    count = max(least, 4 * problem.most_parameters)
    if problem.plain:
        if among is None:
            return problem.points.scattered(count)
        return np.asarray(among[problem.points.take(among).scattered(count)])
    among = np.arange(problem.points.size) if among is None else among
    chosen = [among[problem.points.take(among).scattered(count)]]
    for term in problem.terms:
        own = among[term.allocation.reaching(lambda points: np.ones(points.size))[among]]
        chosen.append(own[problem.points.take(own).scattered(count)])
    return np.unique(np.concatenate(chosen))
