"""From a design and its scores to values of all the variables that meet the constraints."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...formulation.problem import Point, Problem
from ...solvers.program import Program
from ..master.master import Master

_LEEWAY = 1e-8  # relative to the terms of a row, by which it may be missed
_ROUNDING = 1e-13  # the same for terms that are exact, as a big M times a binary is
_FLOOR_SHARE = 0.2  # of rel_gap, by which a t may miss its floor
_SMALL_WEIGHT = 1e-3  # of the total: a smaller weight is no more accurate than this one


def completed(
    master: Master, point: Point, values: Array, rel_gap: float, *, integer: bool
) -> tuple[Point, float] | None:
    """The point with each t at its criterion's value, and the objective, if it is feasible so.

    With `integer`, it must be whole where the problem says so.
    """
    problem, others = master.problem, point.others.copy()
    others[problem.t_columns] = values
    point = _capped(problem, replace(point, others=others))
    capped = np.array([term.column for term in problem.terms if term.caps], dtype=int)
    for candidate in (_with_best_others(master, point, capped[:0]), point):
        if candidate and (value := _objective(master, candidate, rel_gap, integer)) is not None:
            return candidate, value
    # A t with a cap may stand for the argument of a piecewise function, in a piece below φ.
    candidate = _with_best_others(master, point, capped) if len(capped) else None
    if candidate and (value := _objective(master, candidate, rel_gap, integer)) is not None:
        return candidate, value
    return None


def _capped(problem: Problem, point: Point) -> Point:
    """The point with each t lowered to the user's own cuts and upper bound."""
    others = point.others.copy()
    for term, entries in zip(problem.terms, problem.on_t.T, strict=True):
        if term.caps:
            rows = np.array(term.caps)
            limits = np.where(entries[rows] > 0, problem.row_high[rows], problem.row_low[rows])
            room = limits - problem.activity(replace(point, others=others))[rows]
            others[term.column] += np.nanmin(room / entries[rows], initial=0.0)
    return replace(point, others=others)


def _with_best_others(master: Master, point: Point, falling: Array) -> Point | None:
    """The user's continuous variables, such as a least efficiency, must follow the t's.

    The t's in the columns `falling` may be lowered.
    """
    problem = master.problem
    free = problem.others.step == 0
    free[problem.t_columns] = False
    if not (free.any() and problem.terms):
        return None
    free[falling] = True
    scaled = master.scaled([np.zeros(0, dtype=int)] * len(master.pools))
    program, size = scaled.program, len(scaled.columns)
    columns, x = size + np.flatnonzero(free), scaled.variables(point)
    high = program.high.copy()
    high[size + falling], x[columns] = x[size + falling], 0.0
    matrix, held = program.matrix[:, columns], program.matrix @ x
    rows = np.flatnonzero(np.diff(matrix.indptr))
    if not len(rows):
        return None
    rest = Program(
        cost=program.cost[columns],
        matrix=matrix[rows],
        row_low=(program.row_low - held)[rows],
        row_high=(program.row_high - held)[rows],
        low=program.low[columns],
        high=high[columns],
        integer=program.integer[columns],
    )
    if (optimum := master.solver.linear(rest)) is None:
        return None
    others = point.others.copy()
    others[free] = np.clip(optimum.x, rest.low, rest.high) * scaled.units[columns]
    return replace(point, others=others)


def _objective(master: Master, point: Point, rel_gap: float, integer: bool) -> float | None:
    """The objective, or None if the point is infeasible. A floor may be missed by a hair."""
    problem, count = master.problem, len(point.index)
    x, (low, high, step) = np.append(point.weights, point.others), problem.columns(point.index)
    required = np.count_nonzero(problem.weights.low[problem.bounded] > 0)
    if np.count_nonzero(low[:count] > 0) < required:
        return None
    if (np.maximum(low - x, x - high) > 1e-9 * abs(x)).any():
        return None
    if integer and not _whole(x[step > 0] / step[step > 0]):
        return None
    errors = _LEEWAY * abs(x)
    errors[:count] = np.maximum(errors[:count], _LEEWAY * _SMALL_WEIGHT * master.total)
    errors[count + problem.t_columns] *= 1 + _FLOOR_SHARE * rel_gap / _LEEWAY
    if integer:
        errors[step > 0] = _ROUNDING * abs(x[step > 0])
    rows, places, entries = problem.entries(point.index)
    activity = np.bincount(rows, entries * x[places], len(problem.mixing))
    leeway = np.bincount(rows, abs(entries) * errors[places], len(problem.mixing))
    excess = np.maximum(problem.row_low - activity[:-1], activity[:-1] - problem.row_high)
    return float(activity[-1] + problem.offset) if (excess <= leeway[:-1]).all() else None


def _whole(values: Array) -> bool:
    return bool((abs(values - values.round()) < 1e-9).all())
