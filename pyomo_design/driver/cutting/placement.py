"""Where to cut next. Kelley's method, which the paper uses, cuts at the LP's solution."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...control import Clock
from ...criteria.oracle import NonlinearBound
from ...errors import InputError
from ...formulation.problem import Point
from ..master.master import Master, Relaxation
from ..master.pool import Pool
from ..master.scaling import CEILINGS
from .bracket import Bracket
from .incumbent import Incumbent, Solution
from .interior import Bound, interior_point

_LEVEL = 0.3  # Nesterov's choice is 1 / (2 + √2)
_NEWTON_WORK = 4e9  # rows × columns², beyond which a Newton step costs more than it saves
_MOST_OTHERS = 500  # variables besides the weights, for the same reason
_MARGIN = 0.1  # of the gap: a smaller change of the objective counts as none
_NEW_RIVAL = 1e-4  # a relative shortfall which shows that the search found a new minimum
_RECENT = 19  # the age up to which a cut goes into an interior-point step


class Placement:
    """Proposes the designs to score after each LP, by one of the methods of `solve`."""

    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        bracket: Bracket,
        method: str,
        rel_gap: float,
        clock: Clock,
    ) -> None:
        self._master, self._incumbent, self._bracket = master, incumbent, bracket
        self._method, self._rel_gap, self._clock = method, rel_gap, clock
        self.learnt = False  # whether the last round brought cuts or candidates that matter

    def designs(self, relaxation: Relaxation) -> Iterator[Point]:
        """None once the gap has closed. Each must be offered before the next is asked for."""
        master, best, point = self._master, self._incumbent.best, relaxation.point
        self.learnt = False
        if self._bracket.closed(self._rel_gap):
            return
        method = "kelley" if relaxation.unbounded else self._method
        if method == "level" and best is not None:
            point = on_level(master, relaxation, best) or point
        master.admit(relaxation, np.zeros(0) if best is None else best.point.index)
        if method == "auto":
            yield from self._centres(relaxation)
        if not self.learnt:
            yield point
            trial = self._incumbent.trial
            if relaxation.unbounded and trial.solution is not None:
                _check_bounded(relaxation, trial.solution, master.problem.offset)
            self.learnt = bool(len(relaxation.entering)) or trial.cut_off

    def _centres(self, relaxation: Relaxation) -> Iterator[Point]:
        """Better places than the LP's solution. They set `learnt` if they are enough."""
        master, incumbent, before = self._master, self._incumbent, self._incumbent.value
        for pool, oracle, binding in zip(
            master.pools, master.oracles, relaxation.bindings, strict=True
        ):
            if binding.shares.any():
                pool.add(oracle.sharpen(binding.cuts, binding.shares))
        points, promised = at_centre(master, self._clock)
        if not points:
            return
        margin = _MARGIN * self._rel_gap * abs(promised)
        for point in points:
            yield point
            solution, shortfall, _ = incumbent.trial
            as_promised = solution is not None and solution.value > promised - 2 * margin
            if as_promised or (not master.exhaustive and shortfall > _NEW_RIVAL):
                break
        improved = incumbent.value > before + margin
        tightened = promised < relaxation.value - margin and shortfall > self._rel_gap
        self.learnt = improved or tightened or bool(len(relaxation.entering))


def _check_bounded(relaxation: Relaxation, far: Solution, offset: float) -> None:
    """An LP may be unbounded only for want of cuts. Not so if the criteria bear out its ray."""
    if far.value - offset >= (relaxation.value - offset) / 2:
        raise InputError(
            "The model is unbounded: its objective can grow without end. Add a budget that limits "
            "the weights and your own variables, or in a model from build_model keep m.total."
        )


def on_level(master: Master, relaxation: Relaxation, best: Solution) -> Point | None:
    """The level method: the design nearest to the best one that the cuts promise enough for.

    Distance is the weight taken away, which makes the projection an LP for any solver.
    """
    scaled, program = relaxation.scaled, relaxation.scaled.program
    centre = scaled.variables(best.point)
    support = np.flatnonzero(centre[: len(scaled.columns)])
    count, total = len(support), len(centre)
    level = relaxation.value - _LEVEL * (relaxation.value - best.value) - master.problem.offset
    widened = program.extended(
        sparse.csr_array((len(program.row_low), count)), np.append(np.zeros(total), -np.ones(count))
    )
    rows = np.zeros((count + 1, total + count))
    rows[np.arange(count), support] = rows[np.arange(count), total + np.arange(count)] = 1.0
    rows[-1, :total] = program.cost
    optimum = master.solver.linear(
        widened.constrained(rows, np.append(centre[support], level / scaled.cost_unit))
    )
    return None if optimum is None else scaled.point(optimum.x)


def at_centre(master: Master, clock: Clock) -> tuple[list[Point], float]:
    """The true optimum over the working set, under nonlinear bounds, and its objective.

    Its cuts go into the pools. It comes first without the weights that only the barrier keeps
    positive, and then with them, since a singular optimum can need those.
    """
    problem, pools, size = master.problem, master.pools, len(master.columns)
    work = size**2 * (size + len(problem.names))
    if work > _NEWTON_WORK or len(problem.others.low) > _MOST_OTHERS:
        return [], np.nan
    limits = {pool: _nonlinear_bounds(pool) for pool in pools}
    owners = [(pool, limit) for pool in pools for limit in limits[pool]]
    if not owners:
        return [], np.nan
    linear = [_uncovered(pool, nonlinear=bool(limits[pool])) for pool in pools]
    scaled = master.scaled(linear, ceiling=CEILINGS[0])
    bounds = [
        Bound.of(limit, size + pool.column, pool.level, pool.allocation, master.total)
        for pool, limit in owners
    ]
    centre = interior_point(scaled.program, size, bounds, clock)
    if centre is None:
        return [], np.nan
    for (pool, _), cuts in zip(owners, centre.cuts, strict=True):
        pool.add(cuts)
    trimmed = centre.x.copy()
    trimmed[:size][centre.idle] = 0.0
    points = [scaled.point(scaled.program.refined(x, 1e-9)) for x in (trimmed, centre.x)]
    return points, float(scaled.program.cost @ centre.x) * scaled.cost_unit + problem.offset


def _nonlinear_bounds(pool: Pool) -> list[NonlinearBound]:
    allocation, oracle = pool.allocation, pool.oracle
    if pool.zero or not allocation.points.size:
        return []
    return oracle.nonlinear_bounds(allocation.measure(np.ones(allocation.size)).points)


def _uncovered(pool: Pool, *, nonlinear: bool) -> Array:
    """The recent cuts that say something that the pool's nonlinear bounds, if any, do not."""
    recent = pool.younger(_RECENT)
    covered = np.array([nonlinear and pool.cuts[number].covered for number in recent], dtype=bool)
    return np.asarray(recent[~covered])
