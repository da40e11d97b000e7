"""The best continuous weights for one choice of the integers."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...control import Clock
from ...errors import InfeasibleError
from ...formulation.problem import Point, Problem
from ..cutting.incumbent import Incumbent
from ..cutting.loop import best_design
from ..master.master import Master
from ..options import Options

_ITERATIONS = 40
_SHARE = 0.25  # of rel_gap, to which it is solved


def optimize_the_rest(
    outer: Master, incumbent: Incumbent, point: Point, options: Options, clock: Clock
) -> float:
    """Hold the integers as they are in `point`, and offer the best design on the working set.

    LPs find it faster and more exactly than MILPs. Give a bound on all such designs.
    """
    problem = outer.problem
    rest = problem.holding(point)
    columns = _open(rest, outer.columns)
    if not len(columns):
        return np.inf
    master, best, bound = outer.on_columns(rest, columns), None, -np.inf
    for own, pool in zip(master.pools, outer.pools, strict=True):
        own.add(pool.cuts)
        if pool.zero:
            own.mark_zero()
    with suppress(InfeasibleError):  # Then the cuts that show it are all that is wanted.
        gap, value = _SHARE * options.rel_gap, incumbent.value
        best, bound = best_design(master, options, clock, gap, _ITERATIONS, lambda top: top < value)
    for own, pool in zip(master.pools, outer.pools, strict=True):
        pool.add(own.recent(1))
    if best is not None and best.value > incumbent.value:
        others = point.others.copy()
        others[problem.others.step == 0] = best.point.others
        incumbent.probe(replace(best.point, others=others))
    return bound


def _open(problem: Problem, columns: Array) -> Array:
    """The candidates among `columns` whose weight no row forces to zero, as a closed site does."""
    rows, places, entries = problem.entries(columns)
    closed = problem.weights.high[columns] <= 0
    for sign, limits in ((1, problem.row_high), (-1, -problem.row_low)):
        forcing = np.append(limits <= 0, False)
        forcing[rows[(sign * entries < 0) | (places >= len(columns))]] = False
        closed[places[forcing[rows]]] = True
    return np.asarray(columns[~closed])
