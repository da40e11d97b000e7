"""What a callback has done to a model, told from a reading before and one after."""

import numpy as np

from ..arrays import Array
from .problem import Problem
from .reading import Reading


def added_rows(old: Reading, new: Reading) -> Array | None:
    """The rows that the new problem has besides the old one's, or None if anything else changed."""
    before, after = old.problem, new.problem
    places = {name: row for row, name in enumerate(after.names)}
    if _identities(old) != _identities(new) or not all(name in places for name in before.names):
        return None
    rows = np.array([*(places[name] for name in before.names), len(after.names)])
    same = (
        (before.offset, before.sense) == (after.offset, after.sense)
        and _equal(_dense(before, np.arange(len(rows))), _dense(after, rows))
        and not (before.direct - after.direct[rows]).count_nonzero()
        and not (before.on_others - after.on_others[rows]).count_nonzero()
        and _equal(_amounts(old), _amounts(new))
    )
    return np.setdiff1d(np.arange(len(after.names)), rows) if same else None


def _identities(reading: Reading) -> list[object]:
    criteria = [(id(each.criterion), id(each.cuts)) for each in reading.criteria]
    ties = [each[1:] for each in reading.tied]
    return [*map(id, reading.variables), *criteria, *ties, reading.layout.size]


def _dense(problem: Problem, rows: Array) -> list[Array]:
    limits = [problem.row_low[rows[:-1]], problem.row_high[rows[:-1]]]
    return [*limits, problem.mixing[rows], problem.sum_values, *problem.weights, *problem.others]


def _amounts(reading: Reading) -> list[Array]:
    studies = reading.layout.studies
    matrices = [study.matrix for study in studies if study.matrix is not None]
    parts = [part for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr)]
    return parts + [study.constants for study in studies]


def _equal(some: list[Array], others: list[Array]) -> bool:
    return len(some) == len(others) and all(map(np.array_equal, some, others))
