"""Telling a design that happens to score zero from a problem in which every design does."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..criteria.oracle import Blindness
from ..formulation.problem import Point, Problem
from ..solvers.checked import Solver
from .incumbent import Incumbent
from .master import Master, first_columns
from .scaling import spread


def settle_zeros(incumbent: Incumbent) -> None:
    """Where the best design scores zero, find one that does not, or show that there is none.

    A zero comes with the candidates that could lift it. If no feasible design has weight on
    them, all score zero. If one has, the mean of the two is feasible and is tried next.
    """
    master, problem = incumbent.master, incumbent.master.problem
    for number, pool in enumerate(master.pools):
        solution = incumbent.best
        if pool.zero or not problem.on_t[-1, number]:
            continue
        while solution is not None and (blindness := solution.assessments[number].blindness):
            other = _seeing(problem, master.solver, blindness, solution.point.index)
            if other is None:
                pool.zero = True
                if incumbent.best is not None and solution.value >= incumbent.best.value:
                    incumbent.best = solution
                break
            index = np.union1d(solution.point.index, other.index)
            weights = (spread(solution.point, index) + spread(other, index)) / 2
            others = (solution.point.others + other.others) / 2
            solution = incumbent.probe(Point(index, weights, others))


def too_few_runs(master: Master) -> str:
    """Mark the criteria that need more points than there can be runs, and say so."""
    problem, message = master.problem, ""
    if problem.capacity is None or not problem.weights.step.all():
        return message
    prices, budget = problem.capacity
    most = int(budget / (prices * problem.weights.step).min() + 1e-9)
    most += 0 if problem.previous is None else problem.previous.points.size
    for pool in master.pools:
        if most < (needed := pool.oracle.fewest_points):
            pool.zero = True
            message = f"a design needs {needed} distinct points, and the runs allow {most}"
    return message


def _seeing(problem: Problem, solver: Solver, blindness: Blindness, support: Array) -> Point | None:
    """A design that meets the linear constraints and has weight where the zero can be lifted."""
    sees = blindness.sees(problem.points) & (problem.weights.high > 0)
    sees[support] = False
    if not sees.any():
        return None
    linear = problem.variant(np.flatnonzero(~problem.floors), on_weights=sees * 1.0)
    if linear.capacity is None:
        high = np.minimum(linear.weights.high, 1e3 * problem.mass)
        linear = replace(linear, weights=linear.weights._replace(high=high))
    master = Master(linear, [], solver, first_columns(linear, support))
    while True:
        relaxation = master.relax()
        if relaxation.value > 1e-9 * problem.mass:
            return relaxation.point
        if not len(relaxation.entering):
            return None
        master.admit(relaxation, support)
