"""Tidying the best design: one point for each cluster, and no tiny weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...control import Clock
from ...errors import InfeasibleError
from ...formulation.allocation import cut_rows
from ...formulation.problem import Point
from ...points import Points
from ..cutting.bracket import Bracket
from ..cutting.incumbent import Incumbent, Solution
from ..cutting.loop import best_design
from ..master.master import Master
from ..options import Options
from .space import Space

_TINY = (1e-4, 1e-7)  # shares of the total weight; the larger is tried first
_SPENT = 0.8  # of the gap, which a simpler design may use up
_REFIT_GAP, _REFIT_ITERATIONS = 0.05, 30  # of the gap; a few points need no more LPs than that
_RECENT = 9  # the age up to which a cut is taken along
_MOST_COMPARED = 2000  # support points, since all their pairs are


def tidy_up(
    master: Master,
    incumbent: Incumbent,
    bracket: Bracket,
    space: Space | None,
    options: Options,
    clock: Clock,
    gap: float,
) -> None:
    """Simplify the best design, as far as it stays within `gap` of the bound."""
    best, relaxation = incumbent.best, bracket.relaxation
    if best is None or best.value == 0:
        return
    enough = bracket.bound - _SPENT * gap * abs(bracket.bound)
    refit = _Refit(master, replace(options, method="auto"), clock, _REFIT_GAP * gap, enough)
    if space is not None and relaxation is not None:
        best = _merged(master, space, relaxation.lagrangian.at, refit, best)
    if len(distinct := _distinct(master, best.point)) < len(best.point.index):
        best = refit(distinct) or best
    index, weights = best.point.index, best.point.weights
    for tiny in _TINY:
        kept = (weights > tiny * weights.sum()) | (master.problem.weights.low[index] > 0)
        if kept.all():
            break
        if (refitted := refit(index[kept])) is not None:
            best = refitted
            break
    master.use(best.point)
    incumbent.prefer(best)


@dataclass(frozen=True)
class _Refit:
    """Gives the best design on some candidates alone, if its value is `enough`."""

    outer: Master
    options: Options
    clock: Clock
    gap: float
    enough: float

    def __call__(self, columns: Array) -> Solution | None:
        master = self.outer.on_columns(self.outer.problem, columns)
        for own, pool in zip(master.pools, self.outer.pools, strict=True):
            own.add(pool.recent(_RECENT))
        try:
            best, bound = best_design(
                master, self.options, self.clock, self.gap, _REFIT_ITERATIONS, self._hopeless
            )
        except InfeasibleError:
            return None
        return None if best is None or self._hopeless(min(best.value, bound)) else best

    def _hopeless(self, value: float) -> bool:
        return value < self.enough


def _merged(
    master: Master, space: Space, priced: Callable[[Points], Array], refit: _Refit, best: Solution
) -> Solution:
    """The design with one point for each hill of `priced`, and round levels, where it can be."""
    index, weights = best.point.index, best.point.weights
    heavy = weights > _TINY[-1] * weights.sum()
    for kept in [heavy] if heavy.all() else [heavy, weights > 0]:
        point = Point(index[kept], weights[kept], best.point.others)
        centres = space.merged(master.problem, priced, point)
        if centres.size < len(index):
            # Newton's method can go astray where the defect is only rounding, as under a prior.
            solved = space.solved(centres, lambda points: _defect(master, points))
            refitted = refit(master.extend(solved))
            if refitted is None and solved.keys() != centres.keys():
                refitted = refit(master.extend(centres))
            if refitted is not None:
                best = refitted
                break
    problem = master.problem
    rounder = space.snapped(problem.points.take(best.point.index))
    return (rounder and refit(master.extend(rounder))) or best


def _distinct(master: Master, point: Point) -> Array:
    """The support, with only the heaviest of points that tell the same, as on a plateau.

    An interior-point step spreads weight over such points. Cuts at random designs tell them apart.
    """
    problem, index = master.problem, point.index[np.argsort(-point.weights, kind="stable")]
    if not (master.pools and master.exhaustive) or len(index) > _MOST_COMPARED:
        return point.index
    rng, rows = np.random.default_rng(0), []
    for oracle, term in list(zip(master.oracles, problem.terms, strict=True)) * 3:
        random = Point(index, rng.uniform(0.5, 1.5, len(index)) / len(index), point.others)
        if cuts := oracle.assess(term.measure(random), thorough=False).cuts[:1]:
            rows += list(cut_rows(oracle, cuts, term.allocation.take(index))[0])
    same = np.all([np.isclose(row[:, None], row, rtol=1e-4, atol=0) for row in rows], axis=0)
    return np.asarray(index[~np.tril(same, -1).any(1)]) if rows else index


def _defect(master: Master, points: Points) -> Array:
    """A singular design scores zero unless its points are exactly where this vanishes."""
    problem = master.problem
    measures = [term.allocation.at(points).measure(np.ones(points.size)) for term in problem.terms]
    return np.concatenate([o.defect(m) for o, m in zip(master.oracles, measures, strict=True)])
