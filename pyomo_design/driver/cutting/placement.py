"""Where to cut next, if not at the LP's solution as Kelley's method does."""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...control import Clock
from ...formulation.problem import Point
from ..master.master import Master, Relaxation
from ..master.pool import Pool
from ..master.scaling import CEILINGS
from .incumbent import Solution
from .interior import Bound, interior_point

_LEVEL = 0.3  # Nesterov's choice is 1 / (2 + √2)
_NEWTON_WORK = 4e9  # rows × columns², beyond which a Newton step costs more than it saves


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
    if size**2 * (size + len(problem.names)) > _NEWTON_WORK or len(problem.others.low) > 500:
        return [], np.nan
    whole = problem.with_previous(master.points, np.ones(size))
    limits = {
        pool: [] if pool.zero else pool.oracle.nonlinear_bounds(whole.points) for pool in pools
    }
    owners = [(pool, limit) for pool in pools for limit in limits[pool]]
    if not owners:
        return [], np.nan
    linear = [_uncovered(pool, nonlinear=bool(limits[pool])) for pool in pools]
    scaled = master.scaled(linear, ceiling=CEILINGS[0])
    unit, earlier = problem.share * problem.mass, whole.weights[size:]
    bounds = [
        Bound(limit, size + pool.term.column, pool.level, unit, earlier) for pool, limit in owners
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


def _uncovered(pool: Pool, *, nonlinear: bool) -> Array:
    """The recent cuts that say something that the pool's nonlinear bounds, if any, do not."""
    covered = np.array([nonlinear and cut.covered for cut in pool.cuts], dtype=bool)
    return np.flatnonzero((pool.idle < 20) & ~covered)
