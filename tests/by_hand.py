"""A small problem whose optima are computed without the library: in full, or by enumeration."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_design as od


def decay(x, a, b):
    return a * np.exp(-b * x)


NOMINAL = {"a": 1.0, "b": 0.7}
DECAY = od.Regression(decay, NOMINAL)
RIVALS = od.grid(a=[0.6, 0.9, 1.1, 1.5], b=[0.2, 0.6, 0.8, 2.0])
DECAY_E = od.ExtendedE(DECAY, od.FiniteSet(RIVALS))
DECAY_G = od.ExtendedG(DECAY, od.FiniteSet(RIVALS))


def table(size):
    """Candidates in [0, 4], of which the early ones are dear."""
    x = np.linspace(0, 4, size)
    return pd.DataFrame({"x": x, "cost": 1 + 3 * np.exp(-x)})


def _differences(x):
    return np.array([(decay(x, a, b) - decay(x, **NOMINAL)) ** 2 for a, b in RIVALS.to_numpy()])


def e_cuts(x):
    """Every cut of DECAY_E, (rivals, candidates)."""
    distances = ((RIVALS.to_numpy() - list(NOMINAL.values())) ** 2).sum(1)
    return _differences(np.asarray(x)) / distances[:, None]


def g_cuts(x):
    differences = _differences(np.asarray(x))
    return differences / differences.max(1, keepdims=True)


def score(name, x, weights):
    """The criterion "eE", "eG", "D" or "A" of each row of weights."""
    x = np.asarray(x)
    if name in ("eE", "eG"):
        return (weights @ (e_cuts if name == "eE" else g_cuts)(x).T).min(-1)
    by_a = np.exp(-0.7 * x)
    by_b = -x * by_a
    aa, bb, ab = weights @ by_a**2, weights @ by_b**2, weights @ (by_a * by_b)
    determinant = np.maximum(aa * bb - ab**2, 0)
    return np.sqrt(determinant) if name == "D" else 2 * determinant / np.maximum(aa + bb, 1e-300)


CRITERIA = {"eE": DECAY_E, "eG": DECAY_G, "D": od.DOptimal(DECAY), "A": od.AOptimal(DECAY)}


def all_counts(size, runs):
    """Every way to put the runs on the candidates, (designs, candidates)."""
    choices = itertools.combinations_with_replacement(range(size), runs)
    return np.array([np.bincount(choice, minlength=size) for choice in choices])


def full_lp(cuts, rows=(), bounds=None):
    """The largest t under all cuts, with rows (low, coefficients, high) and bounds by position.

    It is -inf if no weights meet them.
    """
    size = cuts.shape[1]
    matrix, limits = [np.append(-cut, 1) for cut in cuts], [0.0] * len(cuts)
    for low, coefficients, high in [(1, np.ones(size), 1), *rows]:
        for sign, limit in ((-1, low), (1, high)):
            if limit is not None:
                matrix.append(sign * np.append(coefficients, 0))
                limits.append(sign * limit)
    ranges = [(bounds or {}).get(i, (0, None)) for i in range(size + 1)]
    found = linprog(-np.eye(size + 1)[-1], matrix, limits, bounds=ranges)
    return -found.fun if found.success else -np.inf


def weights_of(result, candidates):
    """The weight of every candidate in a result."""
    design = result.design
    shares = pd.Series(design.weights, index=design.points.index)
    return shares.reindex(candidates.index, fill_value=0.0).to_numpy()


def assert_optimum(result, expected, rel=2e-6):
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, rel=rel)
    assert result.bound == pytest.approx(expected, rel=rel)


def snapshot(m):
    """Everything about a model but its cuts and the values of its free variables."""
    variables = [
        (v.name, v.bounds, str(v.domain), v.fixed and (v.value,))
        for v in m.component_data_objects(pyo.Var)
    ]
    rows = [
        (c.name, c.active, str(c.expr), getattr(c, "sense", None))
        for c in m.component_data_objects((pyo.Constraint, pyo.Objective))
        if c.parent_component().local_name != "cuts"
    ]
    return variables, rows, [(c.name, c.active) for c in m.component_objects()]
