"""The cuts as a MILP whose range a solver can bear. Each change to a cut only weakens it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...formulation.problem import Point
from ...solvers.program import Program
from ..master.master import Master
from ..master.scaling import Scaled, spread

TAME = 1e4
"""So many times t, a cut's coefficient can be. Beyond it, GLPK and CBC prune the optimum."""

_FAINT = 1e-7  # of t: a weight that can add no more to a cut moves into its constant
_EVEN_SHARES = (0.1, 0.01, 0.001)  # of equal weights, in the designs that tame a tangent


def bearable(master: Master, scaled: Scaled, ceiling: float) -> Program:
    """The program without the cuts that pass the `ceiling`, and without faint coefficients."""
    program, size, capacity = scaled.program, len(scaled.columns), master.problem.capacity
    matrix, row_high = program.matrix.tocoo(copy=True), program.row_high.copy()
    in_cut = (matrix.row >= len(scaled.rows)) & (matrix.col < size)
    kept = np.ones(len(row_high), dtype=bool)
    kept[matrix.row[in_cut & (abs(matrix.data) > ceiling)]] = False
    if capacity is not None:
        most = np.zeros(len(scaled.units))
        most[:size] = capacity.budget / (capacity.prices[scaled.columns] * scaled.units[:size])
        effects = -matrix.data * most[matrix.col]
        faint, lost = in_cut & (abs(effects) < _FAINT), np.zeros(len(row_high))
        np.maximum.at(lost, matrix.row[faint], effects[faint])
        row_high += lost
        matrix.data[faint] = 0.0
        matrix.eliminate_zeros()
    return replace(
        program,
        matrix=sparse.csr_array(matrix.tocsr()[np.flatnonzero(kept)]),
        row_low=program.row_low[kept],
        row_high=row_high[kept],
    )


def add_tame_cuts(master: Master, point: Point) -> None:
    """Where the tightest cut at a point is too steep, cut nearby, on the way to equal weights."""
    columns, weights = master.columns, spread(point, master.columns)
    even = np.full(len(columns), master.total / len(columns))
    for pool, term in zip(master.pools, master.problem.terms, strict=True):
        if pool.zero or not pool.cuts:
            continue
        tightest = pool.matrix[pool.heights(weights).argmin()]
        if abs(tightest).max() * master.total > TAME / 10 * pool.level:
            for share in _EVEN_SHARES:
                mixed = Point(columns, (1 - share) * weights + share * even, point.others)
                pool.add(pool.oracle.assess(term.measure(mixed), thorough=False).cuts[:1])


def excluding(program: Program, choices: list[Array]) -> Program:
    """The program without some choices of its integers, each of which has two values at most."""
    if not choices:
        return program
    values = np.array(choices)
    signs = np.where(values > program.low[program.integer], -1.0, 1.0)
    rows = np.zeros((len(choices), len(program.cost)))
    rows[:, program.integer] = signs
    return program.constrained(rows, 1 + (signs * values).sum(1))
