"""The multipliers of cuts and constraints that come closest to showing a design optimal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..control import Clock
from ..criteria.oracle import Cut, Oracle
from ..driver.continuous.space import Space
from ..driver.master.master import Master, Relaxation
from ..driver.master.working_set import first_columns
from ..driver.options import Options
from ..driver.outcome import cut_heights
from ..driver.run import Run
from ..formulation.problem import Problem
from ..points import Measure
from ..solvers.checked import Solver
from ..solvers.registry import backend

_ACCURACY = 1e-9  # of the LPs, far below any tolerance of the check


def active_cuts(
    oracle: Oracle, cuts: Sequence[Cut], measure: Measure, tolerance: float
) -> list[Cut]:
    """The cuts that are within a relative `tolerance` of the lowest at a design."""
    heights = cut_heights(oracle, cuts, measure)
    ceiling = heights.min() + tolerance * abs(heights.min())
    return [cut for cut, height in zip(cuts, heights, strict=True) if height <= ceiling]


def best_multipliers(
    problem: Problem,
    space: Space | None,
    oracles: Sequence[Oracle],
    cuts: Sequence[list[Cut]],
    ceiling: float,
    options: Options,
) -> Relaxation:
    """The LP on each term's active `cuts`. The design passes if its bound is at most `ceiling`."""
    relaxation = _priced_out(master_with(problem, space, oracles, cuts))
    if relaxation.bound <= ceiling:
        return relaxation
    # At a kink there are more cuts than a search lists. If the design is optimal, those that bind
    # at the optimum are among them. They also give a bound where its own give none.
    run = unsolved_run(problem, space, options)
    run.solve()
    if run.relaxation is None or (_objective(run) > ceiling and relaxation.bound < np.inf):
        return relaxation
    cuts = [own + more.cuts for own, more in zip(cuts, run.relaxation.bindings, strict=True)]
    return _priced_out(master_with(problem, space, oracles, cuts))


def unsolved_run(problem: Problem, space: Space | None, options: Options) -> Run:
    """A run of the problem in which any variable may be fractional."""
    weights, others = (
        part._replace(step=np.zeros(len(part.step))) for part in (problem.weights, problem.others)
    )
    fractional = replace(problem, weights=weights, others=others)
    return Run(fractional, backend("highs", {}), options, Clock(), space=space)


def master_with(
    problem: Problem, space: Space | None, oracles: Sequence[Oracle], cuts: Sequence[list[Cut]]
) -> Master:
    """The problem's LP with these cuts alone."""
    master = Master(
        problem,
        oracles,
        Solver(backend("highs", {}), _ACCURACY, Clock()),
        first_columns(problem, np.zeros(0, dtype=int)),
        discover=None if space is None else space.discover,
    )
    for pool, own in zip(master.pools, cuts, strict=True):
        pool.add(own)
    return master


def _priced_out(master: Master) -> Relaxation:
    relaxation = master.relax()
    while len(relaxation.entering) and not relaxation.unbounded:
        master.bring_in(relaxation.entering)
        relaxation = master.relax()
    return relaxation


def _objective(run: Run) -> float:
    return -np.inf if run.best is None else run.best.value
