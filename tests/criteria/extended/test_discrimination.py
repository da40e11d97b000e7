"""`TOptimal`: designs that tell two models apart."""

import itertools

import numpy as np
import pytest
from problems import LINE, PARABOLA
from scipy.optimize import least_squares

import pyomo_design as od


def exponentials(x, a, b, c):
    return a + b * np.exp(x) + c * np.exp(-x)


def saturating(x, top, half):
    return top * x / (half + x)


def levelling(x, top, rate):
    return top * (1 - np.exp(-rate * x))


TRUTH = {"a": 4.5, "b": -1.5, "c": -2}
EXPONENTIALS = od.Regression(exponentials, TRUTH)
SATURATING = od.Regression(saturating, {"top": 1, "half": 1})
LEVELLING = od.Regression(levelling, {"top": 1, "rate": 1})
PLAUSIBLE = od.Box({"top": (0.1, 5), "rate": (0.05, 5)})
DOSES = np.arange(21) / 2
INTERVAL = od.Box({"x": (-1, 1)})


def wide(count, reach=100):
    return od.Box({f"b{number}": (-reach, reach) for number in range(count)})


def test_the_example_of_atkinson_and_fedorov():
    result = od.optimize(od.TOptimal(EXPONENTIALS, PARABOLA, wide(3)), INTERVAL)
    assert (result.status, result.value) == ("optimal", pytest.approx(1.086724e-3, rel=2e-6))
    assert list(result.design.points["x"]) == pytest.approx([-1, -0.669, 0.144, 0.957], abs=1e-3)
    assert list(result.design.weights) == pytest.approx([0.253, 0.428, 0.247, 0.072], abs=1e-3)
    assert list(result.worst_case) == ["b0", "b1", "b2", "measure"]


@pytest.mark.parametrize("solver", ["highs", "glpk", "cbc"])
def test_a_power_against_lower_ones_is_chebyshevs_problem(solver):
    power = od.Regression(lambda x, a: a * x**3, {"a": 1}, sd=0.5)
    result = od.optimize(od.TOptimal(power, PARABOLA, wide(3, 1e5)), LINE, solver=solver)
    assert result.value == pytest.approx((0.25 / 0.5) ** 2, rel=1e-6)
    assert list(result.design.points["x"]) == pytest.approx([-1, -0.5, 0.5, 1])


def test_the_first_models_sd_counts_and_not_the_rivals():
    first = od.Regression(saturating, SATURATING.nominal, sd=lambda x, top: 0.1 * top + 0.02 * x)
    rival = od.Regression(levelling, LEVELLING.nominal, sd=7)
    result = od.optimize(od.TOptimal(first, rival, PLAUSIBLE), DOSES)
    x, weights = result.design.points["x"].to_numpy(), np.asarray(result.design.weights)

    def misfit(theta, x):
        return (levelling(x, *theta) - saturating(x, 1, 1)) / (0.1 + 0.02 * x)

    fit = least_squares(lambda theta: misfit(theta, x) * weights**0.5, [1, 1], ftol=1e-14)
    assert result.value == pytest.approx(2 * fit.cost, rel=1e-6)
    # The equivalence theorem: no dose has a larger misfit than the design's mean.
    assert (misfit(fit.x, DOSES) ** 2).max() == pytest.approx(result.value, rel=1e-2)


def test_whole_runs_match_enumeration():
    x = np.linspace(-1, 1, 7)
    best = 0.0
    for runs in map(np.array, itertools.combinations_with_replacement(x, 5)):
        y, f = exponentials(runs, **TRUTH), np.vander(runs, 3)
        best = max(best, np.mean((y - f @ np.linalg.lstsq(f, y)[0]) ** 2))
    result = od.optimize(od.TOptimal(EXPONENTIALS, PARABOLA, wide(3)), x, runs=5)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-6))


def test_correlated_responses_a_factor_of_the_rival_alone_and_listed_rivals():
    covariance = np.array([[1, 0.6], [0.6, 2]])
    first = od.Regression(lambda x, a: (a * x, a * x**2), {"a": 1}, covariance=covariance)
    rival = od.Regression(lambda x, z, b: (b * x, b + z), {"b": 1})
    criterion = od.TOptimal(first, rival, od.FiniteSet({"b": [0.5, 1, 2]}))
    x, z = np.array([1.0, 2]), np.array([0.0, 3])
    gaps = [np.array([(b - 1) * x, b + z - x**2]) for b in (0.5, 1, 2)]
    least = min((gap * np.linalg.solve(covariance, gap)).sum(0).mean() for gap in gaps)
    found = od.evaluate(criterion, od.Design({"x": x, "z": z}))
    assert found.proved
    assert found.value == pytest.approx(least)


@pytest.mark.parametrize(
    ("first", "rival", "region"),
    [
        (od.Regression(lambda x, a: a * x, {"a": 2.3}), PARABOLA, wide(3)),
        (PARABOLA, PARABOLA, od.Ball(1)),
        (SATURATING, SATURATING, od.Box({"top": (0.1, 5), "half": (0.1, 5)})),
        (SATURATING, SATURATING, od.FiniteSet({"top": [2, 1], "half": [1, 1]})),
    ],
)
def test_models_that_can_agree_everywhere(first, rival, region):
    result = od.optimize(od.TOptimal(first, rival, region), DOSES)
    assert (result.status, result.value) == ("not_identifiable", 0)
    assert "agrees with the first" in result.message


def test_a_design_that_the_rival_fits_exactly_scores_zero():
    criterion = od.TOptimal(SATURATING, LEVELLING, PLAUSIBLE)
    assert od.evaluate(criterion, od.Design({"x": [0, 1, 5]})).value == 0


@pytest.mark.parametrize(
    ("rival", "region", "message"),
    [
        (levelling, PLAUSIBLE, "rival must be a Regression"),
        (LEVELLING, {"top": (0, 1), "rate": (0, 1)}, "region must be"),
        (LEVELLING, od.Box({"top": (0, 1), "half": (0, 1)}), "'half'|'rate'"),
        (od.Regression(lambda x, a: (a, a * x), {"a": 1}), od.Ball(1), "responses"),
        (od.Regression(lambda dose, a: a * dose, {"a": 1}), od.Ball(1), "dose"),
        (od.Regression(lambda x, a: np.log(a + x), {"a": 1}), od.Ball(2), "not finite"),
    ],
)
def test_bad_input(rival, region, message):
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.TOptimal(SATURATING, rival, region), od.grid(x=DOSES))
