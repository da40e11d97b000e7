"""Shrinking each big M to what its row needs, since it multiplies a solver's tolerance."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...formulation.problem import Problem

_WORTHWHILE = 0.5  # of a coefficient: a smaller cut is not worth a change


def tightened(problem: Problem) -> Problem:
    """The problem with the same whole solutions, and no binary's coefficient larger than need be.

    In a·x + b·y ≤ u, one value of y may leave the row with room whatever x is. That room is cut.
    """
    others = problem.others
    binary = (others.step == 1) & (others.low == 0) & (others.high == 1)
    rows, columns, entries = problem.other_entries
    one_sided = np.append(np.isinf(problem.row_low) != np.isinf(problem.row_high), False)
    eligible = np.flatnonzero(binary[columns] & one_sided[rows])
    if not len(eligible):
        return problem
    # Of each row, the binary with the largest coefficient.
    eligible = eligible[np.argsort(-abs(entries[eligible]), kind="stable")]
    chosen = eligible[np.unique(rows[eligible], return_index=True)[1]]
    signs = np.append(np.where(np.isinf(problem.row_high), -1.0, 1.0), 0.0)
    rest = signs[rows] * entries
    rest[chosen] = 0.0
    reach = rest * np.where(rest > 0, others.high[columns], others.low[columns])
    most = _most_of_weights(problem, signs) + np.bincount(
        rows, np.where(rest, reach, 0), len(signs)
    )
    own, sign = rows[chosen], signs[rows[chosen]]
    big, limit = (
        sign * entries[chosen],
        np.where(sign > 0, problem.row_high[own], -problem.row_low[own]),
    )
    binding = limit - np.maximum(big, 0)  # the limit of a·x where y makes it tight
    needed = most[own] - binding
    cut = (needed > 0) & (needed < _WORTHWHILE * abs(big))
    if not cut.any():
        return problem
    entries, ends = entries.copy(), np.array([problem.row_low, problem.row_high])
    entries[chosen[cut]] = (sign * np.sign(big) * needed)[cut]
    ends[(sign[cut] > 0) * 1, own[cut]] = (sign * np.where(big > 0, most[own], limit))[cut]
    on_others = sparse.csc_array((entries, (rows, columns)), shape=problem.on_others.shape)
    return replace(problem, row_low=ends[0], row_high=ends[1], on_others=on_others)


def _most_of_weights(problem: Problem, signs: Array) -> Array:
    """A bound on the weights' part of each row times its sign, by their limits or the capacity."""
    size = problem.points.size
    rows, places, entries = problem.entries(np.arange(size))
    rising = (places < size) & (signs[rows] * entries > 0)
    rows, places, entries = rows[rising], places[rising], abs(entries[rising])
    most = np.bincount(rows, entries * problem.limits[places], len(signs))
    if problem.capacity is None:
        return most
    rates = np.zeros(len(signs))
    np.maximum.at(rates, rows, entries / problem.capacity.prices[places])
    return np.minimum(most, rates * problem.capacity.budget)
