"""Telling a design that happens to score zero from a problem in which every design does."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ...arrays import Array
from ...formulation.problem import Point, Problem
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


def too_few_runs(master: Master) -> str:
    """Mark the criteria that need more distinct points than the integers allow, and say so."""
    problem, message = master.problem, ""
    weights, cause = min((_most_runs(problem), "runs"), (_most_switched_on(problem), "constraints"))
    for pool, oracle, term in zip(master.pools, master.oracles, problem.terms, strict=True):
        most = term.allocation.most_points(weights)
        if most < (needed := oracle.fewest_points):
            pool.mark_zero()
            message = f"a design needs {needed} distinct points, and the {cause} allow {most:.0f}"
    return message


def _most_runs(problem: Problem) -> float:
    if problem.capacity is None or not problem.weights.step.all():
        return np.inf
    prices, budget = problem.capacity
    return float(np.floor(budget / (prices * problem.weights.step).min() + 1e-9))


def _most_switched_on(problem: Problem) -> float:
    """A bound on the number of support points, if each needs an integer of the user's to be 1."""
    size, others = problem.points.size, problem.others
    switches = (others.step > 0) & (others.low >= 0)
    if not switches.any():
        return np.inf
    rows, places, entries = problem.entries(np.arange(size))
    on_weight, count = places < size, len(problem.mixing)
    switch = np.full(size, -1)
    for sign, limits in ((1, problem.row_high), (-1, -problem.row_low)):
        # In a row Σ aw ≤ b·y, with nothing else in it, the only negative entry is that of y.
        negative = sign * entries < 0
        linking = np.append(limits <= 0, False) & (np.bincount(rows, negative, count) == 1)
        linking[rows[negative == on_weight]] = False
        partner = np.zeros(count, dtype=int)
        partner[rows[negative]] = places[negative] - size
        linked = on_weight & linking[rows]
        linked[linked] = switches[partner[rows[linked]]]
        switch[places[linked]] = partner[rows[linked]]
    switch = switch[problem.weights.high > 0]
    if (switch < 0).any():
        return np.inf
    apart = np.setdiff1d(np.arange(count - 1), rows[on_weight])
    limited = LinearConstraint(
        problem.on_others[apart], problem.row_low[apart], problem.row_high[apart]
    )
    points = np.bincount(switch, minlength=len(switches))
    relaxed = milp(-points, constraints=limited, bounds=Bounds(others.low, others.high))
    return float(np.floor(1e-6 - relaxed.fun)) if relaxed.success else np.inf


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
