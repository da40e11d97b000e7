"""`add_cuts`: the step of the algorithm that a loop round the user's own solver needs."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..criteria.criterion import bind
from ..criteria.oracle import Assessment, Cut
from ..errors import SolverError
from ..formulation.allocation import Allocation
from ..formulation.cuts import STEEP, CutWriter, Sizes
from ..formulation.linear import linear_expression
from ..formulation.scope import check_own, criteria_of
from ..formulation.state import Attached, amounts_of, candidates_of, weights_of
from ..regression import possible
from ..solvers.registry import backend
from ..threads import one_thread
from .options import Options
from .run import make_context, runnable

_NOISE = 1e-9  # of the value at equal weights: an excess of t that counts as none
_STRAY = 1e-6  # of the total: the weight that a solver may leave on a run that is ruled out
_LEAST_LEVEL = 1e-3  # of that value: cuts are not scaled for a smaller t
_SHARES = 10.0 ** -np.arange(1, 13)  # of equal weights, mixed into a design whose cuts are steep
_REPEATS = 3  # times that the same values are cut off, before the solver is given up on
_SHARPER = 30  # the factor by which a cut is scaled up for each such time


def add_cuts(
    m: Any,
    *,
    rel_gap: float = Options.rel_gap,
    abs_gap: float = Options.abs_gap,
    seed: int = 0,
    effort: float = 1.0,
    executor: Executor | None = None,
) -> int:
    """Score each criterion at the variables' values, add the violated cuts, and count them.

    A criterion without cuts or values gets its first cuts. The count is 0 only if a thorough
    search finds every `t` within the gap of its criterion. The options are those of `solve`.

        while add_cuts(m):
            solver.solve(m)
    """
    options = Options(rel_gap=rel_gap, abs_gap=abs_gap, seed=seed, effort=effort, executor=executor)
    criteria = criteria_of(m)
    check_own(m)
    with one_thread(), np.errstate(all="ignore"):
        separators = [_Separator(attached, options) for attached in criteria]
        added = sum(each.add_cuts(thorough=False) for each in separators)
        return added or sum(each.add_cuts(thorough=True) for each in separators)


class _Separator:
    """Finds the cuts of one criterion that the values in the model violate."""

    def __init__(self, attached: Attached, options: Options) -> None:
        self._attached, self._options = attached, options
        candidates_of(attached.home)
        if not attached.cuts.active:
            attached.cuts.activate()
        criterion, points = attached.criterion, attached.weighting.points
        context = make_context(runnable(criterion, points), backend("highs", {}), options, Clock())
        self._oracle = bind(criterion, replace(context, runs=attached.runs))
        self._allocation = Allocation(points, None, *attached.weighting.earlier())
        allowed = possible(criterion.regression, points)
        self._allowed = np.ones(points.size, dtype=bool) if allowed is None else allowed
        self._t = attached.block.t.value
        self._amounts = amounts_of(attached.home)
        self._total = float(self._amounts.sum()) or 1.0
        self._even = self._allowed * self._total / max(self._allowed.sum(), 1)
        records = [row.record for row in attached.written().values()]
        self._writer = CutWriter(attached, self._oracle, self._oracle.restore(records))
        self._at_even = self._assess(self._even, thorough=False)
        self._writer.clean(self._sizes())

    def add_cuts(self, *, thorough: bool) -> int:
        if self._t is None or not self._attached.written():
            return self._write(self._at_even.cuts) + self._forbid()
        if (self._amounts[~self._allowed] > _STRAY * self._total).any():
            return self._forbid()
        if self._oracle.exhaustive and thorough:
            return 0
        found = self._assess(self._amounts, thorough=thorough)
        if self._t - found.value <= self._tolerance(found.value):
            return 0
        return self._write(self._violated(found))

    def _assess(self, amounts: Array, *, thorough: bool) -> Assessment:
        rows = np.flatnonzero(amounts * self._allowed > 0)
        rows = rows if len(rows) else np.array([self._allowed.argmax()])
        measure = self._allocation.take(rows).measure(amounts[rows])
        return self._oracle.assess(measure, thorough=thorough)

    def _tolerance(self, value: float) -> float:
        options, noise = self._options, _NOISE * abs(self._at_even.value)
        return max(options.rel_gap * max(abs(self._t), abs(value)), options.abs_gap, noise)

    def _sizes(self) -> Sizes:
        even = abs(self._at_even.value) or 1.0
        level = even if self._t is None else max(abs(self._t), _LEAST_LEVEL * even)
        return Sizes(float(level), self._total, least=self._options.rel_gap / 10)

    def _violated(self, found: Assessment) -> list[Cut]:
        """Cuts that remove half of t's excess or more, and that a solver can bear.

        Near a singular design, tangents are steep. Those of a more even design often do as well.
        """
        limit = (self._t + found.value) / 2
        cuts = [] if found.degeneracy else self._below(found.cuts, limit, STEEP)
        for share in _SHARES:
            if cuts:
                return cuts
            mixed = (1 - share) * self._amounts + share * self._even
            cuts = self._below(self._assess(mixed, thorough=False).cuts, limit, STEEP)
        return cuts or self._below(found.cuts, self._t, np.inf)

    def _below(self, cuts: list[Cut], limit: float, steepest: float) -> list[Cut]:
        rows, constants = self._writer.rows(cuts)
        bearable = abs(rows).max(1) <= steepest * self._sizes().typical
        good = bearable & (rows @ self._amounts + constants < limit)
        return [cut for cut, wanted in zip(cuts, good, strict=True) if wanted]

    def _write(self, cuts: list[Cut]) -> int:
        """If the solver took the last cuts for met, these are written in smaller units."""
        state, sizes = self._attached.state, self._sizes()
        values = np.append(self._amounts, self._t or 0.0).tobytes()
        again = state.last_seen[0] == values and self._attached.written()
        repeats = state.last_seen[1] + 1 if again else 0
        state.last_seen = (values, repeats)
        sizes = sizes._replace(level=sizes.level / _SHARPER**repeats)
        if repeats > _REPEATS or not (added := self._writer.add(sizes, cuts)):
            state.last_seen = (b"", 0)
            raise SolverError(
                f"The values of {self._attached.name!r} violate cuts, but more cuts do not move "
                "them. Check that the model is solved to optimality between the calls of "
                "add_cuts. If it is, the solver is not accurate enough: pass a larger rel_gap."
            )
        return added

    def _forbid(self) -> int:
        """Add a row that keeps the weight off the runs that the criterion's model rules out."""
        if self._allowed.all():
            return 0
        ruled_out = linear_expression(1.0 * ~self._allowed, weights_of(self._attached.home))
        self._attached.cuts.add(ruled_out <= 0)
        return 1
