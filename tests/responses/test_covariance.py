"""Correlated errors give what whitening by hand gives."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_design as od

NOMINAL = {"a": 2.0, "k": 0.5}
BOX = od.Box({"a": (1, 3), "k": (0.2, 1.5)})
OTHERS = od.FiniteSet({"a": [2, 1.2, 2.8], "k": [0.5, 1.2, 0.3]})
TIMES = np.array([0.25, 0.5, 1, 2, 4, 8])
DESIGN = od.Design({"time": [0.5, 2, 8]}, [0.5, 0.3, 0.2])
SIGMA = np.array([[1.0, -0.9], [-0.9, 4.0]])


def conversion(time, a, k):
    left = a * np.exp(-k * time)
    return left, a - left


def growing(time):
    return [[1, 0.1 * time], [0.1 * time, 1 + time]]


def relative(time, a, k):
    left, made = (0.1 + part for part in conversion(time, a, k))
    return [[left**2, 0.6 * left * made], [0.6 * left * made, made**2]]


def by_hand(covariance):
    """The second response less its regression on the first, each over its own sd."""

    def whitened(time, a, k):
        first, second = conversion(time, a, k)
        (v, c), (_, w) = covariance(time)
        return first / np.sqrt(v), (second - c / v * first) / np.sqrt(w - c**2 / v)

    return od.Regression(whitened, NOMINAL)


def pair(covariance, nominal=NOMINAL):
    return od.Regression(conversion, nominal, covariance=covariance)


def information(covariance, design, a, k):
    total = 0
    for time, weight in zip(design.points["time"], design.weights, strict=True):
        fall = math.exp(-k * time)
        slopes = np.array([[fall, -a * time * fall], [1 - fall, a * time * fall]])
        total += weight * slopes.T @ np.linalg.solve(covariance(time, a, k), slopes)
    return total


FORMS = {
    "matrix": (SIGMA, lambda time: SIGMA),
    "of parameters": (relative, lambda time: relative(time, **NOMINAL)),
}
CRITERIA = {
    "D": od.DOptimal,
    "G": od.GOptimal,
    "eE": lambda model: od.ExtendedE(model, BOX),
    "ec": lambda model: od.ExtendedC(model, BOX, lambda a, k: a * k),
    "eG": lambda model: od.ExtendedG(model, BOX),
}


@pytest.mark.parametrize(
    ("name", "form"),
    [("D", "matrix"), ("eE", "matrix"), *((name, "of parameters") for name in CRITERIA)],
)
def test_the_optimum_is_that_of_whitening_by_hand(name, form):
    given, plain = FORMS[form]
    ours, theirs = (od.optimize(CRITERIA[name](m), TIMES) for m in (pair(given), by_hand(plain)))
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)
    assert ours.proved or not theirs.proved


def test_extended_e_is_proved_on_each_solver(solver):
    result = od.optimize(od.ExtendedE(pair(growing), BOX), TIMES, solver=solver)
    assert result.proved
    assert result.value == pytest.approx(
        od.evaluate(CRITERIA["eE"](by_hand(growing)), result.design).value, rel=1e-5
    )


@pytest.mark.parametrize(("space", "runs"), [(od.Box({"time": (0.1, 8)}), None), (TIMES, 3)])
def test_a_continuous_space_and_whole_runs(space, runs):
    ours, theirs = (
        od.optimize(od.DOptimal(m), space, runs=runs) for m in (pair(growing), by_hand(growing))
    )
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)


def test_each_nominal_value_of_a_prior_has_its_own_covariance():
    rows = OTHERS.table.to_numpy()
    logs = [np.linalg.slogdet(information(relative, DESIGN, *row))[1] / 2 for row in rows]
    criterion = od.DOptimal(pair(relative), prior=od.Prior.discrete(OTHERS.table))
    assert od.evaluate(criterion, DESIGN).value == pytest.approx(np.exp(np.mean(logs)))


@pytest.mark.parametrize("kind", [od.ExtendedE, od.ExtendedG])
def test_each_nominal_value_of_a_worst_case_has_its_own_covariance(kind):
    values = []
    for row in OTHERS.table.to_dict("records"):
        plain = by_hand(lambda time, row=row: relative(time, **row)).with_nominal(row)
        values.append(od.evaluate(kind(plain, BOX), DESIGN, candidates=TIMES, prove=False).value)
    criterion = kind(pair(relative), BOX, worst_case_over=OTHERS)
    found = od.evaluate(criterion, DESIGN, candidates=TIMES, prove=True)
    assert np.argmin(values) > 0
    assert found.value == pytest.approx(min(values), rel=1e-6)
    assert found.lower == pytest.approx(min(values), rel=1e-3)


def test_a_diagonal_covariance_is_sd_in_a_worst_case_over_a_box():
    def sd(time, a, k):
        return tuple(0.1 + part for part in conversion(time, a, k))

    def diagonal(time, a, k):
        first, second = sd(time, a, k)
        return [[first**2, 0], [0, second**2]]

    ours, theirs = (
        od.evaluate(od.ExtendedE(model, BOX, worst_case_over=BOX), DESIGN).value
        for model in (pair(diagonal), od.Regression(conversion, NOMINAL, sd=sd))
    )
    assert ours == pytest.approx(theirs, rel=1e-5)


def from_expression():
    m = pyo.ConcreteModel()
    m.time, m.a, m.k = pyo.Var(), pyo.Var(initialize=2), pyo.Var(initialize=0.5)
    left = m.a * pyo.exp(-m.k * m.time)
    return od.Regression.from_expression(
        (left, m.a - left), factors=[m.time], parameters=[m.a, m.k], covariance=growing(m.time)
    )


def from_ode():
    return od.Regression.from_ode(
        lambda left, k: [-k * left, k * left],
        NOMINAL,
        initial={"left": lambda a: a, "made": 0},
        covariance=growing,
    )


def black_box():
    return od.Regression(
        lambda time, a, k: conversion(float(time), a, k),
        NOMINAL,
        covariance=lambda time: np.array(growing(float(time))),
    )


@pytest.mark.parametrize("build", [from_expression, from_ode, black_box])
def test_every_kind_of_model_takes_it(build):
    expected = information(lambda time, a, k: growing(time), DESIGN, **NOMINAL)
    assert build().information(DESIGN).to_numpy() == pytest.approx(expected, rel=1e-6)


def test_predictions_are_not_whitened():
    assert pair(growing).predict(TIMES) == pytest.approx(np.transpose(conversion(TIMES, **NOMINAL)))


def test_observations_are_whitened_for_the_radius():
    observed = np.transpose(conversion(TIMES, **NOMINAL)) + np.array([0.1, 0.2])
    plain = observed @ np.linalg.inv(np.linalg.cholesky(SIGMA)).T
    expected = od.estimate_radius(by_hand(lambda time: SIGMA), BOX, TIMES, plain)
    assert od.estimate_radius(pair(SIGMA), BOX, TIMES, observed) == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("covariance", [SIGMA, relative])
def test_it_pickles(covariance):
    model = pair(covariance)
    assert pickle.loads(pickle.dumps(model)).information(DESIGN).equals(model.information(DESIGN))


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[1, 1], [1, 1]], "not positive definite"),
        ([[1, 0], [0, 0]], "variance that is not positive"),
        ([[1, np.nan], [np.nan, 1]], "must be finite"),
        ([1, 2], "square matrix"),
        ([[1, 0, 0], [0, 1, 0]], "square matrix"),
        ("wide", "must be a number"),
        (np.eye(3), "3 × 3, but a run has 2 responses"),
        (lambda time: [[1, time / 5], [time / 5, 1]], "not positive definite at time=8"),
        (lambda time: (time, time), "square matrix"),
    ],
)
def test_a_bad_covariance_is_named(covariance, message):
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.DOptimal(pair(covariance)), TIMES)


def test_sd_and_covariance_exclude_each_other():
    with pytest.raises(od.InputError, match="not both"):
        od.Regression(conversion, NOMINAL, sd=2, covariance=SIGMA)
