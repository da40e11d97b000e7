"""`known=`: information from earlier work."""

import itertools

import numpy as np
import pandas as pd
import pytest
from problems import PARABOLA

import pyomo_design as od

X = np.array([-1, -0.4, 0.1, 0.5, 1])
F = np.vander(X, 3, increasing=True)
C = np.array([1.0, 2, 4])
ROOT = np.random.default_rng(0).standard_normal((3, 3))


def variances(matrix):
    return (F * np.linalg.solve(matrix, F.T).T).sum(1)


FORMULAS = {
    "D": (od.DOptimal, {}, lambda m: np.linalg.det(m) ** (1 / 3)),
    "A": (od.AOptimal, {}, lambda m: 3 / np.trace(np.linalg.inv(m))),
    "E": (od.EOptimal, {}, lambda m: np.linalg.eigvalsh(m)[0]),
    "c": (od.COptimal, {"g": C}, lambda m: 1 / (C @ np.linalg.solve(m, C))),
    "G": (od.GOptimal, {}, lambda m: 1 / variances(m).max()),
    "I": (od.IOptimal, {}, lambda m: 1 / variances(m).mean()),
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize(("rank", "runs", "solver"), [(1, 2, "glpk"), (3, 4, "highs")])
def test_whole_runs_match_enumeration(name, rank, runs, solver):
    kind, arguments, formula = FORMULAS[name]
    known = ROOT[:rank].T @ ROOT[:rank]
    totals = [
        known + F[list(rows)].T @ F[list(rows)]
        for rows in itertools.combinations_with_replacement(range(len(X)), runs)
    ]
    best = max(formula(total) for total in totals if np.linalg.matrix_rank(total) == 3) / runs
    criterion = kind(PARABOLA, known=known, **arguments)
    result = od.optimize(criterion, X, runs=runs, solver=solver)
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=1e-6)
    assert od.evaluate(criterion, result.design, candidates=X).value == pytest.approx(best, 1e-6)


def test_one_more_run_as_in_the_tests_of_pyomo_doe():
    growth = od.Regression(
        lambda hour, top, rate: top * (1 - np.exp(-rate * hour)), {"top": 15, "rate": 0.5}, sd=0.1
    )
    known = 6 * growth.information(od.Design({"hour": [1, 2, 3, 4, 5, 7]}))
    result = od.optimize(od.DOptimal(growth, known=known), np.arange(1, 21) / 2, runs=1)
    assert result.design.points["hour"].tolist() == [10]
    assert 2 * np.log10(result.value) == pytest.approx(6.864795, abs=1e-6)


def test_labels_are_matched_and_may_leave_parameters_out():
    labelled = pd.DataFrame([[1, 5], [2, 1]], index=["b0", "b2"], columns=["b2", "b0"])
    total = F.T @ F / len(X) + [[5, 0, 1], [0, 0, 0], [1, 0, 2]]
    value = od.evaluate(od.DOptimal(PARABOLA, known=labelled), od.Design({"x": X})).value
    assert value == pytest.approx(np.linalg.det(total) ** (1 / 3))


def test_too_few_runs_count_what_is_known():
    result = od.optimize(od.DOptimal(PARABOLA, known=np.outer(C, C)), X, runs=1)
    assert result.status == "not_identifiable"


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (np.triu(np.ones((3, 3))), "symmetric"),
        (np.diag([1, -1e-12, 1]), "semidefinite"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "semidefinite"),
        ([[0, 1e-6, 0], [1e-6, 1, 0], [0, 0, 1]], "semidefinite"),
        (np.eye(2), "a row and a column for each"),
        (np.full((3, 3), np.nan), "finite"),
        (pd.DataFrame({"b9": [1.0]}, index=["b9"]), "'b9'"),
        (pd.DataFrame({"b0": [1.0]}, index=["b1"]), "same parameters"),
        (od.Design({"x": X}), "previous="),
    ],
)
def test_bad_matrices_are_refused(known, message):
    with pytest.raises(od.InputError, match=message):
        od.DOptimal(PARABOLA, known=known)
