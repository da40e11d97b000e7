"""Telling a design that happens to score zero from a problem in which every design does."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...formulation.problem import Point
from ..master.master import Master
from ..master.scaling import spread
from ..master.working_set import first_columns
from .incumbent import Incumbent

_AMPLE = 1e3  # times the weights' likely total: a limit for each, where nothing else is one


def settle_zeros(master: Master, incumbent: Incumbent) -> None:
    """Where the best design scores zero, find one that does not, or show that there is none.

    A zero comes with the candidates that could lift it. If no feasible design has weight on
    them, all score zero. If one has, the mean of the two is feasible and is tried next.
    """
    problem = master.problem
    for number, (pool, term) in enumerate(zip(master.pools, problem.terms, strict=True)):
        solution = incumbent.best
        if master.restricted or pool.zero or not problem.on_t[:, number].any():
            continue
        while solution is not None and (degeneracy := solution.assessments[number].degeneracy):
            informative = term.allocation.reaching(degeneracy.informative)
            other = _with_weight_on(master, informative, solution.point.index)
            if other is None:
                pool.mark_zero()
                if solution.value >= incumbent.value:
                    incumbent.prefer(solution)
                break
            index = np.union1d(solution.point.index, other.index)
            weights = (spread(solution.point, index) + spread(other, index)) / 2
            others = (solution.point.others + other.others) / 2
            solution = incumbent.probe(Point(index, weights, others)).solution


def _with_weight_on(outer: Master, marked: Array, support: Array) -> Point | None:
    """A design that meets the linear constraints and has a `marked` weight beyond `support`."""
    problem = outer.problem
    marked = marked & (problem.weights.high > 0)
    marked[support] = False
    if not marked.any():
        return None
    linear = problem.variant(np.flatnonzero(~problem.floors), on_weights=marked * 1.0)
    if linear.capacity is None:
        high = np.minimum(linear.weights.high, _AMPLE * outer.total)
        linear = replace(linear, weights=linear.weights._replace(high=high))
    master = Master(linear, [], outer.solver, first_columns(linear, support))
    while True:
        relaxation = master.relax()
        if relaxation.value > 1e-9 * outer.total:
            return relaxation.point
        if not len(relaxation.entering):
            return None
        master.admit(relaxation, support)
