"""Solutions and extended values are as accurate as the manual says."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import pyomo_design as od

METHODS = ["LSODA", "BDF", "Radau", "DOP853", "RK45"]


@pytest.mark.parametrize("method", METHODS)
def test_a_nan_in_a_trial_step_is_no_failure(method):
    ode = od.Regression.from_ode(
        lambda y, v, km: 0.2 - v * y**2.5 / (km**2.5 + y**2.5),
        {"v": 7.7, "km": 0.005},
        initial={"y": 10},
        method=method,
    )
    steady = 0.005 * (0.2 / 7.5) ** 0.4
    assert ode.predict([0.5, 1, 2])[-1] == pytest.approx(steady, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_quiet_systems_do_not_dilute_the_tolerance_of_a_busy_one(method):
    ode = od.Regression.from_ode(
        lambda x, v, w: [w * v, -w * x],
        {"w": 10},
        initial={"x": 1, "v": 0},
        observe="x",
        method=method,
        tolerance=1e-5,
    )
    times = np.linspace(0.1, 1, 10)
    alone, among = (
        abs(ode.predict(times, pd.DataFrame({"w": rates}))[0] - np.cos(10 * times)).max()
        for rates in ([10], [10, *np.full(400, 1e-3)])
    )
    assert among < 2 * alone


def test_a_small_dose_among_large_ones_keeps_its_digits():
    ode = od.Regression.from_ode(
        lambda y, k, dose: -k * y / dose**0.2, {"k": 1}, initial={"y": lambda dose: dose}
    )
    points = od.grid(time=[0.1, 0.3], dose=[1e-6, 1])
    expected = points.dose * np.exp(-points.time / points.dose**0.2)
    assert ode.predict(points) / expected.to_numpy() == pytest.approx(1, rel=1e-7)


def test_the_logarithm_of_a_state_that_falls_by_seven_powers_of_ten():
    ode = od.Regression.from_ode(
        lambda y, k: -k * y, {"k": 0.1}, initial={"y": 1e6}, observe=lambda y: np.log(y / 1e6)
    )
    times, rates = np.array([1, 16]), np.array([0.1, 1])
    found = ode.predict(times, {"k": rates})
    assert found == pytest.approx(-np.outer(rates, times), abs=3e-7)


def test_extended_e_with_saturable_elimination():
    def rates(c, p, V, k12, k21, Vmax, Km):
        return [k21 * p - k12 * c - Vmax * c / (Km * V + c), k12 * c - k21 * p]

    nominal = {"V": 10, "k12": 0.8, "k21": 0.4, "Vmax": 12, "Km": 2}
    ode = od.Regression.from_ode(
        rates, nominal, initial={"c": 100, "p": 0}, observe=lambda c, V: c / V
    )
    region = od.Box({name: (0.8 * value, 1.2 * value) for name, value in nominal.items()})
    criterion = od.ExtendedE(ode, region, scale="nominal")
    result = od.optimize(criterion, np.arange(1, 49) / 2, effort=0.2)
    assert result.value == pytest.approx(4.157665e-4, rel=1.2e-6)

    theta, times = np.array([*nominal.values()]), result.design.points.time
    options = {"t_eval": times, "rtol": 1e-13, "atol": 1e-15}

    def observed(values):
        path = solve_ivp(lambda _, y: rates(*y, *values), (0, 24), [100, 0], "DOP853", **options)
        return np.sqrt(result.design.weights) * path.y[0] / values[0]

    def residuals(shares):
        shares = np.append(shares, 1.2)  # The worst Km is the largest.
        return (observed(shares * theta) - expected) / np.linalg.norm(shares - 1)

    expected = observed(theta)
    worst = least_squares(residuals, [0.996, 1, 1.026, 1.114], diff_step=1e-6, gtol=None)
    assert result.value == pytest.approx(2 * worst.cost, rel=200 * 1e-9)


def test_an_extended_value_is_within_200_tolerances_where_parameters_nearly_cancel():
    def rates(c, p, k10, k12, k21):
        return [k21 * p - (k10 + k12) * c, k12 * c - k21 * p]

    def solution(theta):
        options = {"t_eval": times, "rtol": 1e-13, "atol": 1e-15}
        return solve_ivp(lambda _, y: rates(*y, *theta), (0, 8), [1, 0], "DOP853", **options).y[0]

    times, nominal = np.array([0.5, 2, 8]), {"k10": 0.3, "k12": 0.8, "k21": 0.4}
    theta, rival = np.array([[0.3, 0.8, 0.4], [0.2999, 0.801, 0.4005]])
    ode = od.Regression.from_ode(rates, nominal, initial={"c": 1, "p": 0}, observe="c")
    region = od.FiniteSet(pd.DataFrame([rival], columns=list(nominal)))
    value = od.evaluate(od.ExtendedE(ode, region), od.Design({"time": times})).value
    expected = np.mean((solution(rival) - solution(theta)) ** 2) / np.sum((rival - theta) ** 2)
    assert value == pytest.approx(expected, rel=200 * 1e-9)
