"""Responses that can only be called."""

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


def traced(t, a, k):
    return a * np.exp(-k * t)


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
    expected = od.evaluate(od.ExtendedE(od.Regression(traced, NOMINAL), region), DESIGN).value
    result = od.evaluate(od.ExtendedE(od.Regression(response, NOMINAL), region), DESIGN, effort=0.1)
    assert result.value == pytest.approx(expected)


def with_if(t, a, k):
    return a if t == 0 else a * np.exp(-k * t)


BLACK_BOXES = {
    "math": lambda t, a, k: a * math.exp(-k * t),
    "if": with_if,
    "special": lambda t, a, k: a * special.gammaincc(1, k * t),
    "scalars": lambda t, a, k: [a * np.exp(-k * float(t))],
}
REGION = od.Box({"a": (1, 3), "k": (0.2, 1.5)})
CRITERIA = {
    "eE": lambda model: od.ExtendedE(model, REGION),
    "ec": lambda model: od.ExtendedC(model, REGION, lambda a, k: a / k),
    "eG": lambda model: od.ExtendedG(model, REGION),
    "D": lambda model: od.DOptimal(model, prior=od.Prior.uniform(REGION, nodes=3)),
}


def optimum(criterion, response, sd=1):
    model = od.Regression(response, NOMINAL, sd=sd)
    result = od.optimize(CRITERIA[criterion](model), [0, 0.5, 1, 2, 4, 8], effort=0.3)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("criterion", CRITERIA)
def test_every_kind_of_black_box_has_the_traced_optimum(criterion):
    expected = optimum(criterion, traced)
    assert expected.proved == (criterion != "D")
    for kind, response in BLACK_BOXES.items():
        result = optimum(criterion, response)
        assert (result.value, result.proved) == (pytest.approx(expected.value, rel=1e-5), False), (
            kind
        )


@pytest.mark.parametrize(
    ("sd", "first", "second"),
    [
        (2, lambda t: 2, lambda t: 2),
        ([2, 0.5], lambda t: 2, lambda t: 0.5),
        (lambda t: math.hypot(1, t), lambda t: np.hypot(1, t), lambda t: np.hypot(1, t)),
        ([lambda a: a, lambda t, k: 1 + k * t], lambda t: 2, lambda t: 1 + t / 2),
        (lambda t, a: (a, 3 if t > 1 else 1), lambda t: 2, lambda t: np.where(t > 1, 3, 1)),
    ],
    ids=["number", "numbers", "function", "functions", "function of a pair"],
)
def test_two_responses_and_each_form_of_sd_give_the_optimum_of_the_scaled_responses(
    sd, first, second
):
    def scaled(t, a, k):
        return traced(t, a, k) / first(t), (a - traced(t, a, k)) / second(t)

    def opaque(t, a, k):
        return with_if(t, a, k), -a * math.expm1(-k * t)

    expected = optimum("eE", scaled).value
    assert optimum("eE", opaque, sd).value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("centre", [1e3, 1e4, 1e6])
def test_steps_follow_a_narrow_peak_far_from_zero(centre):
    model = od.Regression(lambda t, m: math.exp(-((t - m) ** 2)), {"m": centre})
    result = od.optimize(od.DOptimal(model), centre + np.arange(5) / 2)
    assert result.value == pytest.approx(math.exp(-0.5), rel=1e-5)


def test_six_digits_are_enough_and_three_are_refused():
    result = optimum("eE", lambda t, a, k: np.round(traced(t, a, k), 6))
    assert result.value == pytest.approx(optimum("eE", traced).value, rel=1e-4)
    with pytest.raises(od.InputError, match="only about 3 correct digits"):
        optimum("eE", lambda t, a, k: float(f"{traced(t, a, k):.3g}"))


def test_a_response_that_adds_noise_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(od.InputError, match="called again with the same arguments"):
        optimum("D", lambda t, a, k: traced(t, a, k) + rng.normal(0, 0.01, np.shape(t)))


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
