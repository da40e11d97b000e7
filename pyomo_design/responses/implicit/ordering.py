"""The order in which a square system is solved: block by block, each from those before it."""

from collections.abc import Collection, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from ... import checks
from ...arrays import Array
from ...errors import InputError
from .equations import Equations

_MOST_NAMES = 8  # in one list of a message


class Block(NamedTuple):
    """Equations that determine as many unknowns, and cannot be split.

    Blocks of one `level` need only those of lower levels. `needed` says that an output depends
    on this one; the others matter only for their bounds.
    """

    rows: list[int]
    unknowns: list[int]
    level: int
    needed: bool


def blocks(equations: Equations, uses: Sequence[Collection[int]]) -> list[Block]:
    """The blocks of equations, each of which `uses` some variables. It must be a square system."""
    given, size = equations.variables.given, len(equations.symbols)
    held = [[variable for variable in each if variable >= given] for each in uses]
    rows = np.repeat(np.arange(len(held)), [len(each) for each in held])
    columns = np.array([variable - given for each in held for variable in each], dtype=int)
    incidence = _matrix(rows, columns, (len(held), size - given))
    row_of = _matching(equations, incidence)
    labels = csgraph.connected_components(
        _matrix(rows, row_of[columns], incidence.shape), connection="strong"
    )[1]
    members: dict[int, list[int]] = {}
    for row, label in enumerate(labels.tolist()):
        members.setdefault(label, []).append(row)
    owner = dict(enumerate(labels[row_of].tolist(), given))
    before = {k: {owner[v] for row in own for v in held[row]} - {k} for k, own in members.items()}
    order = list(TopologicalSorter(before).static_order())
    level: dict[int, int] = {}
    for label in order:
        level[label] = 1 + max((level[other] for other in before[label]), default=0)
    # Blocks that no other waits for come last, where those of one form are solved together.
    level |= dict.fromkeys(set(order).difference(*before.values()), max(level.values()))
    needed = {owner[output] for output in equations.outputs if output >= given}
    for label in reversed(order):
        if label in needed:
            needed |= before[label]
    return [
        Block(
            own,
            list(dict.fromkeys(v for row in own for v in held[row] if owner[v] == label)),
            level[label],
            label in needed,
        )
        for label, own in members.items()
    ]


def some(names: Sequence[str]) -> str:
    """Names for a message, the first few of many."""
    more = len(names) - _MOST_NAMES
    return checks.listed(names[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def _matrix(rows: Array, columns: Array, shape: tuple[int, ...]) -> csr_array:
    places = rows.astype(np.int32), columns.astype(np.int32)
    return csr_array((np.ones(len(rows)), places), (shape[0], shape[1]))


def _matching(equations: Equations, incidence: csr_array) -> Array:
    """For each unknown, an equation of its own."""
    row_of: Array = csgraph.maximum_bipartite_matching(incidence, perm_type="row")
    column_of = np.full(incidence.shape[0], -1)
    column_of[row_of[row_of >= 0]] = np.flatnonzero(row_of >= 0)
    unknowns = equations.variables.names[equations.variables.given :]
    faults = []
    if (row_of < 0).any():
        columns, rows = _surplus(csr_array(incidence.T), row_of, column_of)
        faults.append(
            f"The model has {(row_of < 0).sum()} too few equations: the variables "
            f"{some([unknowns[k] for k in columns])} have only the constraints "
            f"{some([equations.names[k] for k in rows])} to determine them. Fix a variable, list "
            "it in experiment_inputs, or add an equation."
        )
    if (column_of < 0).any():
        rows, columns = _surplus(incidence, column_of, row_of)
        faults.append(
            f"The model has {(column_of < 0).sum()} too many equations: the constraints "
            f"{some([equations.names[k] for k in rows])} have only the free variables "
            f"{some([unknowns[k] for k in columns])} to meet them. Deactivate a constraint, or "
            "unfix a variable. Inputs and parameters count as fixed."
        )
    if faults:
        raise InputError(" ".join(faults))
    return row_of


def _surplus(incidence: csr_array, partner: Array, owner: Array) -> tuple[list[int], list[int]]:
    """The rows that compete for too few columns, and those columns (Dulmage and Mendelsohn).

    They are reached from the rows without a `partner`, by way of the `owner` of each column.
    """
    rows: list[int] = np.flatnonzero(partner < 0).tolist()
    columns: dict[int, None] = {}
    for row in rows:
        for column in incidence.indices[incidence.indptr[row] : incidence.indptr[row + 1]].tolist():
            if column not in columns:
                columns[column] = None
                rows.append(int(owner[column]))
    return rows, list(columns)
