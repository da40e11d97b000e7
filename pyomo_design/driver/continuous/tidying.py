"""Tidying the best design: one point for each cluster, and no dust."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import InfeasibleError
from ...formulation.problem import Point
from ...points import Points
from ..cutting.incumbent import Solution
from ..cutting.loop import Loop, counted
from ..master.master import Master
from .space import Space

_DUST = (1e-4, 1e-7)  # shares of the total weight; the larger is tried first


def tidy_up(loop: Loop, space: Space | None, gap: float) -> None:
    """Simplify the loop's best design, as far as it stays within `gap` of the bound."""
    best = loop.incumbent.best
    if best is None or best.value == 0:
        return
    if space is not None and loop.relaxation is not None:
        priced = partial(loop.relaxation.lagrangian.on_weights, loop.master.columns)
        best = _merged(loop, space, priced, best, gap)
    if len(distinct := _distinct(loop.master, best.point)) < len(best.point.index):
        best = _refit(loop, distinct, gap) or best
    index, weights = best.point.index, best.point.weights
    for dust in _DUST:
        kept = (weights > dust * weights.sum()) | (loop.master.problem.weights.low[index] > 0)
        if kept.all():
            break
        if (refitted := _refit(loop, index[kept], gap)) is not None:
            best = refitted
            break
    loop.master.use(best.point)
    loop.incumbent.best = best


def _merged(
    loop: Loop, space: Space, priced: Callable[[Points], Array], best: Solution, gap: float
) -> Solution:
    """The design with one point for each hill of `priced`, and round levels, where it can be."""
    problem, index, weights = loop.master.problem, best.point.index, best.point.weights
    heavy = weights > _DUST[-1] * weights.sum()
    for kept in [heavy] if heavy.all() else [heavy, weights > 0]:
        centres = space.merged(
            problem, priced, Point(index[kept], weights[kept], best.point.others)
        )
        if centres.size < len(index):
            centres = space.solved(centres, partial(_defect, loop.master))
            if (refitted := _refit(loop, problem.extend(centres), gap)) is not None:
                best = refitted
                break
    rounder = space.snapped(problem.points.take(best.point.index))
    return (rounder and _refit(loop, problem.extend(rounder), gap)) or best


def _distinct(master: Master, point: Point) -> Array:
    """The support, with only the heaviest of points that tell the same, as on a plateau.

    An interior-point step spreads weight over such points. Cuts at random designs tell them apart.
    """
    problem, heaviest = master.problem, np.argsort(-point.weights, kind="stable")
    index = point.index[heaviest]
    if not (master.pools and master.exhaustive) or len(index) > 2000:
        return point.index
    points, rng, rows = problem.points.take(index), np.random.default_rng(0), []
    for pool in master.pools * 3:
        measure = problem.with_previous(points, rng.uniform(0.5, 1.5, len(index)) / len(index))
        rows += list(pool.oracle.rows(pool.oracle.assess(measure, thorough=False).cuts[:1], points))
    same = np.all([np.isclose(row[:, None], row, rtol=1e-4, atol=0) for row in rows], axis=0)
    return np.asarray(index[~np.tril(same, -1).any(1)]) if rows else index


def _defect(master: Master, points: Points) -> Array:
    """A singular design scores zero unless its points are exactly where this vanishes."""
    measure = master.problem.with_previous(points, np.ones(points.size))
    return np.concatenate([pool.oracle.defect(measure) for pool in master.pools])


def _refit(outer: Loop, columns: Array, gap: float) -> Solution | None:
    """The best design on these candidates alone, if it is within `gap` of the bound."""
    pools, enough = outer.master.pools, outer.bound - 0.8 * gap * abs(outer.bound)
    master = outer.master.restricted(outer.master.problem, columns)
    for own, pool in zip(master.pools, pools, strict=True):
        own.add([cut for cut, idle in zip(pool.cuts, pool.idle, strict=True) if idle < 10])
    options = replace(outer.options, method="auto", abs_gap=0.0)
    loop = Loop(master, options, outer.clock, counted(30))
    try:
        loop.run(partial(loop.step, gap / 20), lambda: loop.closed(gap / 20) or loop.bound < enough)
    except InfeasibleError:
        return None
    return loop.incumbent.best if min(loop.value, loop.bound) >= enough else None
