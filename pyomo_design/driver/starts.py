"""The first cuts of a run: at the designs it is given, or on scattered candidates."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..formulation.problem import Point, Problem
from ..points import Measure, Points
from .continuous.space import Space
from .cutting.incumbent import Incumbent
from .master.master import Master
from .master.working_set import scattered_weights

_SCATTERED = 8  # candidates in the first design at least


def probe_starts(
    master: Master,
    incumbents: Sequence[Incumbent],
    starts: Sequence[Measure | Point],
    space: Space | None,
) -> None:
    """Cut at each design. Those on the candidates compete for the best."""
    for start in starts:
        if (point := start if isinstance(start, Point) else _placed(master, start, space)) is None:
            assert isinstance(start, Measure)
            _cut_at(master, start)
        else:
            scores = master.score(point)
            cuts = master.add_cuts(scores)
            for incumbent in incumbents:
                incumbent.offer(point, scores, cuts)


def probe_scattered(master: Master, incumbent: Incumbent) -> None:
    """Cut at equal weights on candidates that lie far apart."""
    index = scattered_weights(master.problem, master.columns, _SCATTERED)
    weights = np.full(len(index), master.total / len(index))
    incumbent.probe(Point(index, weights, master.latest.others))


def _placed(master: Master, start: Measure, space: Space | None) -> Point | None:
    """The design as a point of the problem. Amounts stay as they are if the budget allows."""
    problem = master.problem
    if not allowed(problem, start.points, space):
        return None
    index = master.extend(start.points) if space else _positions(problem, start.points)
    weights, capacity = start.weights, master.problem.capacity
    shares = abs(weights.sum() - 1) < 1e-9
    if shares or (capacity and capacity.prices[index] @ weights > capacity.budget * (1 + 1e-9)):
        weights = weights * (master.total / weights.sum())
    return Point(index, weights, master.latest.others)


def _cut_at(master: Master, start: Measure) -> None:
    """Cut each criterion whose factors the design has."""
    problem, weights = master.problem, start.weights * (master.total / start.weights.sum())
    for pool, oracle, term in zip(master.pools, master.oracles, problem.terms, strict=True):
        names, columns = term.allocation.points.columns, start.points.columns
        if names.keys() <= columns.keys():
            points = Points({name: columns[name] for name in names}, len(weights))
            measure = term.allocation.at(points).measure(weights)
            pool.add(oracle.assess(measure, thorough=False).cuts)


def allowed(problem: Problem, points: Points, space: Space | None) -> bool:
    """Whether a design of the problem can have these points as its support."""
    if not problem.points.columns.keys() <= points.columns.keys():
        return False
    return space.contains(points) if space else len(_positions(problem, points)) == points.size


def _positions(problem: Problem, points: Points) -> Array:
    """The distinct candidates that are among `points` and may have weight."""
    found: dict[int, None] = {}
    for number in range(points.size):
        same = problem.weights.high > 0
        for name, column in problem.points.columns.items():
            same &= column == points.columns[name][number]
        if same.any():
            found[int(same.argmax())] = None
    return np.array(list(found), dtype=int)
