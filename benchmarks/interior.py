"""Whole solves with Clarabel in place of our interior-point step: `python benchmarks/interior.py`.

Clarabel gets its matrices directly, without a modelling layer. D is a semidefinite cone of twice
the order and a power cone, on regressors that are scaled to an information of one.
"""

from unittest.mock import patch

import cases
import clarabel
import numpy as np
from scipy import sparse
from timing import check, in_turn, table

from pyomo_design.criteria.oracle import MatrixBound
from pyomo_design.driver.cutting import placement
from pyomo_design.driver.cutting.interior import Centre

ROWS = [name for name in cases.CASES if name.startswith(("Quadratic", "Example 3, 120"))]
SLOPES = {}  # of each smooth bound, which for these rows is D
OWN_BOUNDS = placement._nonlinear_bounds


def noting_slopes(pool):
    limits = OWN_BOUNDS(pool)
    for limit in limits:
        if not isinstance(limit, MatrixBound):
            SLOPES[limit] = pool.oracle.information_model(pool.allocation.points).slopes[0]
    return limits


def packed(matrices):
    """Symmetric matrices (..., p, p) as Clarabel's vectors."""
    columns, rows = np.tril_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def unpacked(vector, order):
    matrix, (columns, rows) = np.zeros((order, order)), np.tril_indices(order)
    matrix[rows, columns] = matrix[columns, rows] = vector / np.where(
        rows == columns, 1, np.sqrt(2)
    )
    return matrix


def matrix_cones(bound, size, width):
    """Triples (A, b, cone), each of which says that b + A·x lies in the cone."""
    limit, order = bound.limit, bound.limit.filler.shape[-1]
    for roots, targets, filler in zip(limit.roots, limit.targets, limit.filler, strict=True):
        terms = np.zeros((width, order, order))
        terms[:size] = bound.unit * roots.mT @ roots
        terms[bound.column] = -bound.level * targets @ targets.T
        yield packed(terms).T, packed(filler), clarabel.PSDTriangleConeT(order)


def determinant_cones(bound, size, width):
    """[[M, Z], [Z', diag Z]] is semidefinite, and t is below the geometric mean of diag Z."""
    slopes = SLOPES[bound.limit]
    order = slopes.shape[-1]
    root = np.linalg.cholesky(bound.unit * (slopes.mT @ slopes).mean(0))
    slopes, (rows, columns) = slopes @ np.linalg.inv(root).T, np.tril_indices(order)
    z = np.arange(width - len(rows), width)
    terms, diagonal = np.zeros((width, 2 * order, 2 * order)), np.arange(order)
    terms[:size, :order, :order] = bound.unit * slopes.mT @ slopes
    terms[z, rows, order + columns] = terms[
        z[rows == columns], order + diagonal, order + diagonal
    ] = 1
    matrix = packed(terms).T
    yield matrix, np.zeros(len(matrix)), clarabel.PSDTriangleConeT(2 * order)
    mean = np.zeros((order + 1, width))
    mean[diagonal, z[rows == columns]] = 1
    mean[-1, bound.column] = bound.level / np.prod(np.diag(root)) ** (2 / order)
    powers = np.full(order, 1 / order)
    powers[-1] = 1 - sum(powers[:-1].tolist())
    yield mean, np.zeros(order + 1), clarabel.GenPowerConeT(powers.tolist(), 1)


def linear_cones(program, width):
    count = len(program.cost)
    rows = np.pad(
        np.vstack([np.eye(count), program.matrix.toarray()]), [(0, 0), (0, width - count)]
    )
    low, high = np.append(program.low, program.row_low), np.append(program.high, program.row_high)
    equal = low == high
    above, below = (low > -np.inf) & ~equal, (high < np.inf) & ~equal
    sides = np.append(-low[above], high[below])
    yield np.vstack([rows[above], -rows[below]]), sides, clarabel.NonnegativeConeT(len(sides))
    yield rows[equal], -low[equal], clarabel.ZeroConeT(int(equal.sum()))


def by_clarabel(program, size, bounds, clock):
    (bound,), count = bounds, len(program.cost)
    smooth = bound.limit in SLOPES
    order = SLOPES[bound.limit].shape[-1] if smooth else 0
    width = count + order * (order + 1) // 2
    curved = list((determinant_cones if smooth else matrix_cones)(bound, size, width))
    matrices, sides, cones = zip(*linear_cones(program, width), *curved, strict=True)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((width, width)),
        -np.pad(program.cost, (0, width - count)),
        sparse.csc_matrix(-np.vstack(matrices)),
        np.concatenate(sides),
        list(cones),
        settings,
    ).solve()
    if "Solved" not in str(found.status):
        return None
    x, duals = np.array(found.x)[:count], np.split(found.z, np.cumsum([len(b) for b in sides]))
    x[:size] = np.maximum(x[:size], 1e-14)
    if smooth:
        cuts = bound.limit(bound.amounts(x[:size])).cuts(np.ones(1))
    else:
        order = bound.limit.filler.shape[-1]
        cuts = bound.limit.cuts(np.array([unpacked(each, order) for each in duals[2:-1]]))
    return Centre(x, x[:size] < duals[0][:size], [cuts])


def row(name):
    case = cases.CASES[name]()

    def swapped():
        with patch.multiple(placement, interior_point=by_clarabel, _nonlinear_bounds=noting_slopes):
            return case.ours()

    (ours, theirs), (results, others) = in_turn(case.ours, swapped, rounds=3)
    check(others, results[0].value, 1e-5)
    iterations = f"{len(results[0].history)} / {len(others[0].history)}"
    return f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.2g}", iterations


if __name__ == "__main__":
    table(["Problem", "Ours, s", "With Clarabel, s", "Ratio", "Iterations"], ROWS, row)
