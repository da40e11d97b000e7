"""The user's integers that switch weights on, and how many points a whole design can have."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ...arrays import Array
from ...formulation.problem import Problem
from ..master.master import Master


class Links(NamedTuple):
    """Each of the `weights` is at most its `reach` times its `switch`, one of the others."""

    weights: Array
    switches: Array
    reach: Array


def links_of(problem: Problem) -> Links:
    """Those that follow from rows Σ aw ≤ b·y, with an integer y and nothing else in them."""
    size, others = problem.points.size, problem.others
    switching = (others.step > 0) & (others.low >= 0)
    if not switching.any():
        return Links(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
    rows, places, entries = problem.entries(np.arange(size))
    on_weight, count, found = places < size, len(problem.mixing), []
    for sign, limits in ((1, problem.row_high), (-1, -problem.row_low)):
        negative = sign * entries < 0
        linking = np.append(limits <= 0, False) & (np.bincount(rows, negative, count) == 1)
        linking[rows[negative == on_weight]] = False
        partner, pivot = np.zeros(count, dtype=int), np.zeros(count)
        partner[rows[negative]], pivot[rows[negative]] = places[negative] - size, entries[negative]
        linked = on_weight & linking[rows]
        linked[linked] = switching[partner[rows[linked]]]
        own = rows[linked]
        found.append((places[linked], partner[own], -pivot[own] / entries[linked]))
    return Links(*map(np.concatenate, zip(*found, strict=True)))


def too_few_runs(master: Master) -> str:
    """Mark the criteria that need more distinct points than the integers allow, and say so."""
    problem, message = master.problem, ""
    weights, cause = min((most_runs(problem), "runs"), (most_switched_on(problem), "constraints"))
    for pool, oracle, term in zip(master.pools, master.oracles, problem.terms, strict=True):
        most = term.allocation.most_points(weights)
        if most < (needed := oracle.fewest_points):
            pool.mark_zero()
            message = f"a design needs {needed} distinct points, and the {cause} allow {most:.0f}"
    return message


def most_runs(problem: Problem) -> float:
    """A bound on the number of runs, if all the weights are whole."""
    usable = problem.weights.high > 0
    if problem.capacity is None or not (usable.any() and problem.weights.step[usable].all()):
        return np.inf
    prices, budget = problem.capacity
    return float(np.floor(budget / (prices[usable] * problem.weights.step[usable]).min() + 1e-9))


def most_switched_on(problem: Problem) -> float:
    """A bound on the number of support points, if each needs a switch."""
    links, others = links_of(problem), problem.others
    switch = np.full(problem.points.size, -1)
    switch[links.weights] = links.switches
    switch = switch[problem.weights.high > 0]
    if (switch < 0).any() or not len(switch):
        return np.inf
    with_weights = np.asarray(problem.mixing.any(1))
    with_weights[problem.direct.indices] = True
    apart = np.flatnonzero(~with_weights[:-1])
    limited = LinearConstraint(
        problem.on_others[apart], problem.row_low[apart], problem.row_high[apart]
    )
    points = np.bincount(switch, minlength=len(others.low))
    relaxed = milp(-points, constraints=limited, bounds=Bounds(others.low, others.high))
    return float(np.floor(1e-6 - relaxed.fun)) if relaxed.success else np.inf
