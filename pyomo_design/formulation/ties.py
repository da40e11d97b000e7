"""Integers that an equation ties to one weight, as n = runs·w, become a step of that weight.

The equation and the integer then leave the problem. That keeps a row and a column for each
candidate out of the LPs, and tells the search for whole runs how a weight can move.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from .problem import Columns, Problem


class Ties(NamedTuple):
    """The variables `others` equal factors·(the `weights`) + shifts, by the equations `rows`."""

    rows: Array
    others: Array
    weights: Array
    factors: Array
    shifts: Array


def find_ties(problem: Problem) -> Ties:
    """Ties of which no two share a weight or an integer."""
    direct, on_others = problem.direct[:-1].tocsr(), problem.on_others[:-1].tocsr()
    pairs = (np.diff(direct.indptr) == 1) & (np.diff(on_others.indptr) == 1)
    equations = (problem.row_low == problem.row_high) & ~problem.mixing[:-1].any(1)
    rows = np.flatnonzero(pairs & equations)
    first, second = direct.indptr[rows], on_others.indptr[rows]
    weights, others, pivots = (
        direct.indices[first],
        on_others.indices[second],
        on_others.data[second],
    )
    factors, shifts = -direct.data[first] / pivots, problem.row_low[rows] / pivots
    # How far the integer moves with one step of the weight. The coarser grid must lie on the finer.
    stride = abs(factors) * problem.weights.step[weights]
    nested = (stride == 0) | _whole(np.maximum(stride, 1 / np.where(stride > 0, stride, 1)))
    chosen = np.flatnonzero((problem.others.step[others] == 1) & _whole(shifts) & nested)
    for members in (weights, others):
        chosen = chosen[np.unique(members[chosen], return_index=True)[1]]
    return Ties(*(part[chosen] for part in (rows, others, weights, factors, shifts)))


def without(problem: Problem, ties: Ties) -> Problem:
    """The same problem, with each tied integer replaced by its weight."""
    rows = np.delete(np.arange(len(problem.mixing)), ties.rows)
    others = np.delete(np.arange(len(problem.others.low)), ties.others)
    tied, count = problem.on_others[:, ties.others], len(ties.rows)
    substitution = sparse.csc_array(
        (ties.factors, (np.arange(count), ties.weights)), shape=(count, problem.points.size)
    )
    direct = sparse.csc_array((problem.direct + tied @ substitution)[rows])
    direct.eliminate_zeros()
    constants = tied @ ties.shifts
    return replace(
        problem,
        row_low=(problem.row_low - constants[:-1])[rows[:-1]],
        row_high=(problem.row_high - constants[:-1])[rows[:-1]],
        direct=direct,
        mixing=problem.mixing[rows],
        on_others=sparse.csc_array(problem.on_others[rows][:, others]),
        weights=_tightened(problem, ties),
        others=Columns(*(part[others] for part in problem.others)),
        offset=problem.offset + float(constants[-1]),
    )


def _tightened(problem: Problem, ties: Ties) -> Columns:
    """The weights, with the bounds and the steps that their integers impose."""
    low, high, step = (part.copy() for part in problem.weights)
    ends = np.array([problem.others.low[ties.others], problem.others.high[ties.others]])
    ends = (ends - ties.shifts) / ties.factors + 0.0
    np.maximum.at(low, ties.weights, ends.min(0))
    np.minimum.at(high, ties.weights, ends.max(0))
    np.maximum.at(step, ties.weights, 1 / abs(ties.factors))
    return Columns(low, high, step)


def _whole(values: Array) -> Array:
    return np.asarray(abs(values - values.round()) <= 1e-12 * np.maximum(abs(values), 1))
