"""A MILP over the runs in groups of similar candidates, in place of the runs at each one.

On a fine grid, forbidding one candidate only moves its runs to a neighbour and leaves the bound
where it was. Branching on the runs in a whole group moves the bound at once.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage

from ...arrays import Array, evenly
from ...solvers.checked import Solver
from ...solvers.program import Answer, Program
from ..master.scaling import Scaled

_MOST = 2000  # candidates, beyond which clustering them costs too much


def solve_grouped(
    solver: Solver,
    scaled: Scaled,
    program: Program,
    start: Array | None,
    seconds: float,
    nodes: int,
) -> Answer:
    """Solve `program`, which has the variables of `scaled`. The answer is in those, too."""
    size, total = len(scaled.columns), len(program.cost)
    cuts = program.matrix[len(scaled.rows) :, :size]
    if not (2 < size <= _MOST and cuts.shape[0] and program.integer[:size].all()):
        return solver.integer(program, start, seconds, nodes)
    # Candidates are alike if the cuts value them alike, up to the t that one run can supply.
    features = np.sqrt(np.minimum(abs(cuts[evenly(cuts.shape[0], 200)].toarray().T), 1))
    children, parents = _tree(features)
    below = sparse.csr_array((np.ones(size - 1), (parents, children)), shape=(total, total))
    ungroup = sparse.csr_array(sparse.eye_array(total) - below)

    def grouped(x: Array) -> Array:
        totals = x.copy()
        for child, parent in zip(children, parents, strict=True):
            totals[parent] += totals[child]
        return totals

    heads, rows = np.unique(parents), program.matrix @ ungroup
    rows.data[abs(rows.data) < 1e-11] = 0.0  # What is left of a difference upsets GLPK's scaling.
    rows.eliminate_zeros()
    answer = solver.integer(
        replace(
            program,
            cost=program.cost @ ungroup,
            matrix=sparse.csr_array(sparse.vstack([rows, ungroup[heads]])),
            row_low=np.append(program.row_low, program.low[heads]),
            row_high=np.append(program.row_high, program.high[heads]),
            low=grouped(program.low),
            high=grouped(program.high),
        ),
        None if start is None else grouped(start),
        seconds,
        nodes,
    )
    return answer if answer.x is None else answer._replace(x=ungroup @ answer.x)


def _tree(features: Array) -> tuple[Array, Array]:
    """The edges of a tree over the rows, each child before its parent.

    A candidate and all those below it are one cluster. Whole totals of these clusters correspond
    one to one to whole runs.
    """
    clusters = [(1, head) for head in range(len(features))]  # size and head
    edges = []
    for pair in linkage(features, "ward")[:, :2].astype(int):
        (few, child), (many, parent) = sorted(clusters[number] for number in pair)
        clusters.append((few + many, parent))
        edges.append((child, parent))
    children, parents = np.transpose(edges)
    return children, parents
