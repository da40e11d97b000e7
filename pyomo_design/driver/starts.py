"""The first cuts of a run: at the designs it is given, or on scattered candidates."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..formulation.problem import Point, Problem
from ..points import Measure, Points
from .continuous.space import Space
from .cutting.incumbent import Incumbent


def probe_starts(
    incumbent: Incumbent, starts: Sequence[Measure], space: Space | None
) -> list[Point]:
    """Cut at each design. Those on the candidates compete for the best, and are returned."""
    master, problem = incumbent.master, incumbent.master.problem
    points = []
    for start in starts:
        weights = start.weights * problem.mass
        if allowed(problem, start.points, space):
            index = problem.extend(start.points) if space else _positions(problem, start.points)
            points.append(Point(index, weights, master.latest.others))
            incumbent.probe(points[-1])
        else:
            measure = problem.with_previous(start.points, weights * problem.share)
            for pool in master.pools:
                pool.add(pool.oracle.assess(measure, thorough=False).cuts)
    return points


def probe_scattered(incumbent: Incumbent) -> None:
    """Cut at equal weights on candidates that lie far apart."""
    master, problem = incumbent.master, incumbent.master.problem
    index = master.columns[master.points.scattered(max(8, 4 * problem.most_parameters))]
    weights = np.full(len(index), problem.mass / len(index))
    incumbent.probe(Point(index, weights, master.latest.others))


def allowed(problem: Problem, points: Points, space: Space | None) -> bool:
    """Whether a design of the problem can have these points as its support."""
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
