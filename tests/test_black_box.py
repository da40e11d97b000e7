"""Responses with a solver inside, which can only be called."""

import math

import numpy as np
import pytest
from problems import BOX3, EX3, GRID3
from scipy import integrate, optimize, special

import pyomo_design as od

NOMINAL = {"a": 2.0, "k": 0.5}
TIMES = np.array([3.0, 0.0, 1.0])
DESIGN = od.Design({"t": TIMES})
SLOPES = np.exp(-0.5 * TIMES) * [np.ones(3), -2 * TIMES]
INFORMATION = SLOPES @ SLOPES.T / 3


def simulated(t, a, k, rtol=1e-9):
    return integrate.solve_ivp(
        lambda _, y: -k * y, (0, t[-1]), [a], t_eval=t, rtol=rtol, atol=1e-12, method="DOP853"
    ).y[0]


def with_odeint(t, a, k):
    return integrate.odeint(lambda y, _: -k * y, [a], np.append(0, t), rtol=1e-10, atol=1e-12)[1:]


def by_bisection(t, a, k):
    return optimize.bisect(lambda y: math.log(y / a) + k * t, 1e-3, 10, xtol=1e-10)


def by_quadrature(t, a, k):
    return a - integrate.quad(lambda s: a * k * math.exp(-k * s), 0, t)[0]


def rounded(t, a, k):
    return round(a * math.exp(-k * t), 9)


@pytest.mark.parametrize("response", [simulated, with_odeint, by_bisection, by_quadrature, rounded])
def test_a_solvers_error_does_not_spoil_the_limit_at_the_nominal_value(response):
    regression = od.Regression(response, NOMINAL)
    assert regression.information(DESIGN).to_numpy() == pytest.approx(INFORMATION, rel=1e-5)
    # H rises as k falls, so the least is the limit.
    region = od.Box({"a": (2, 2), "k": (0.3, 0.5)})
    result = od.evaluate(od.ExtendedE(regression, region), DESIGN, effort=0.05)
    assert result.value == pytest.approx(INFORMATION[1, 1], rel=1e-5)
    assert not result.proved


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_one_simulation_serves_all_the_times_in_any_order(rtol):
    sizes = []

    def response(t, a, k):
        sizes.append(np.size(t))
        return simulated(t, a, k, rtol)

    times = np.random.default_rng(0).permutation(np.arange(401) / 100)
    result = od.optimize(od.DOptimal(od.Regression(response, NOMINAL)), times)
    assert result.value == pytest.approx(2 / np.e, rel=max(1e-6, 10 * rtol))
    assert len(sizes) < len(times)


def test_a_simulator_with_two_outputs_and_a_second_factor():
    def response(t, dose, a, k):
        return [simulated(t, a * dose[0], k), np.full(len(t), k)]

    table = od.grid(t=[1, 2], dose=[1, 3])
    expected = 2 * table["dose"] * np.exp(-0.5 * table["t"])
    assert od.Regression(response, NOMINAL).predict(table)[:, 0] == pytest.approx(expected)


def test_odeint_that_starts_at_the_first_candidate_is_refused():
    def response(t, a, k):
        return integrate.odeint(lambda y, _: -k * y, [a], t)[:, 0]

    with pytest.raises(od.InputError, match="point by point"):
        od.optimize(od.DOptimal(od.Regression(response, NOMINAL)), [1, 2, 3])


def test_a_function_is_never_called_outside_the_box():
    def response(t, a, k):
        assert 1 <= a <= 2 and 0.5 <= k <= 1  # noqa: PT018
        return a * math.exp(-k * t)

    region = od.Box({"a": (1, 2), "k": (0.5, 1)})
    traced = od.Regression(lambda t, a, k: a * np.exp(-k * t), NOMINAL)
    expected = od.evaluate(od.ExtendedE(traced, region), DESIGN).value
    result = od.evaluate(od.ExtendedE(od.Regression(response, NOMINAL), region), DESIGN, effort=0.1)
    assert result.value == pytest.approx(expected)


def test_an_exception_says_where_it_arose():
    def response(t, a, k):
        if k > 0.9:
            raise RuntimeError("no licence")
        return a * math.exp(-k * t)

    criterion = od.ExtendedE(od.Regression(response, NOMINAL), od.Box({"a": (1, 3), "k": (0, 1)}))
    with pytest.raises(RuntimeError, match=r"no licence\n.*called with t=.*k="):
        od.evaluate(criterion, DESIGN)


@pytest.mark.parametrize("exp", [math.exp, lambda x: special.expm1(x) + 1], ids=["math", "special"])
def test_example_3(exp):
    regression = od.Regression(
        lambda time, a, ke, ka: a * (exp(-ke * time) - exp(-ka * time)), EX3.nominal
    )
    result = od.optimize(od.ExtendedE(regression, BOX3), GRID3)
    assert result.value == pytest.approx(0.278056, rel=1e-5)
    assert not result.proved


def test_a_black_box_g_is_not_proved():
    def g(ke, ka):
        return (math.log(ka) - math.log(ke)) / (ka - ke)

    result = od.optimize(od.ExtendedC(EX3, BOX3, g), GRID3, effort=0.3)
    assert result.value == pytest.approx(27.3778, rel=1e-5)
    assert not result.proved
