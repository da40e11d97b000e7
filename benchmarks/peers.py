"""What a user would do without this library."""

import itertools
import time
import warnings

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize
from scipy.stats import qmc


def plain_script(response, nominal, low, high, times, mean_time=None, gap=1e-6, seed=0):
    """The paper's algorithm for extended E-optimality. It returns the value that it believes."""
    nominal, low, high = map(np.array, (nominal, low, high))
    base = response(times, *nominal)
    samples = qmc.LatinHypercube(len(nominal), seed=seed).random(10_000)

    def coefficients(unit, index):
        theta = low + np.atleast_2d(unit) * (high - low)
        change = response(times[index], *theta.T[:, :, None]) - base[index]
        return change**2 / ((theta - nominal) ** 2).sum(1, keepdims=True)

    m = pyo.ConcreteModel()
    points = range(len(times))
    m.w = pyo.Var(points, domain=pyo.NonNegativeReals)
    m.t = pyo.Var()
    m.total = pyo.Constraint(expr=sum(m.w[i] for i in points) == 1)
    if mean_time is not None:
        m.cost = pyo.Constraint(expr=sum(float(times[i]) * m.w[i] for i in points) <= mean_time)
    m.objective = pyo.Objective(expr=m.t, sense=pyo.maximize)
    m.cuts = pyo.ConstraintList()
    solver = pyo.SolverFactory("highs")

    support = np.searchsorted(times, [0.2, 1, 23])
    weights, bound = np.full(3, 1 / 3), np.inf
    for _ in range(500):
        start = samples[(coefficients(samples, support) @ weights).argmin()]
        found = minimize(
            lambda unit, index, w: (coefficients(unit, index) @ w)[0],
            start,
            args=(support, weights),
            method="SLSQP",
            bounds=[(0, 1)] * len(nominal),
            options={"ftol": 1e-12},
        )
        if bound - found.fun <= gap * found.fun:
            break
        samples = np.vstack([samples, found.x])
        row = np.maximum(coefficients(found.x, slice(None))[0], 2e-9).tolist()
        m.cuts.add(sum(h * m.w[i] for i, h in enumerate(row)) >= m.t)
        solver.solve(m)
        everything = np.array([m.w[i].value for i in points])
        support, bound = np.flatnonzero(everything > 0), m.t.value
        weights = everything[support]
    return found.fun


def conic(regressors, cost, budget, criterion):
    """The D- or E-optimal value under one cost constraint, by CVXPY with Clarabel."""
    import cvxpy as cp

    count, size = regressors.shape
    w = cp.Variable(count, nonneg=True)
    products = np.einsum("na,nb->abn", regressors, regressors).reshape(size**2, count)
    information = cp.reshape(products @ w, (size, size), order="C")
    constraints = [cp.sum(w) == 1, cost @ w <= budget]
    if criterion == "E":
        objective = cp.lambda_min(information)
    else:  # Clarabel fails on log_det here, so this is the root of the determinant.
        lower = cp.Variable((size, size))
        block = cp.bmat([[information, lower], [lower.T, cp.diag(cp.diag(lower))]])
        constraints += [cp.upper_tri(lower) == 0, block >> 0]
        objective = cp.geo_mean(cp.diag(lower))
    with warnings.catch_warnings(action="ignore"):
        return cp.Problem(cp.Maximize(objective), constraints).solve(solver=cp.CLARABEL)


def quadratic_terms(*x):
    return [1, *x, *(a * b for a, b in itertools.combinations_with_replacement(x, 2))]


def regressor_matrix(table):
    return np.column_stack(np.broadcast_arrays(*quadratic_terms(*table.to_numpy().T))).astype(float)


def one_pass(regressors):
    """The seconds of one pass over the regressor matrix, which every method needs."""
    matrix = np.eye(regressors.shape[1]) + 0.1
    seconds = []
    for _ in range(7):
        start = time.perf_counter()
        ((regressors @ matrix) * regressors).sum(1)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))
