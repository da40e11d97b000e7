"""Bad input is refused with its cause, before any solving."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from problems import BOX3, EX3, GRID3, LINE, PARABOLA, concentration
from test_regression import NOMINAL, X, line

import pyomo_design as od

BOUNDS = dict(BOX3.bounds)
TWO_VALUES = {"ke": [0.05, 0.06]}


def solved(
    *, nominal=EX3.nominal, sd=1, bounds=BOUNDS, candidates=GRID3, response=concentration, **options
):
    criterion = od.ExtendedE(od.Regression(response, nominal, sd=sd), od.Box(bounds), **options)
    od.optimize(criterion, candidates, callback=lambda _: pytest.fail("An iteration ran."))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nominal": {"a": 21.8, "kee": 0.06, "ka": 4}}, "'kee'.*Did you mean 'ke'"),
        ({"bounds": BOUNDS | {"kaa": (3, 6)}}, "'kaa'.*Did you mean 'ka'"),
        ({"bounds": {"a": (16, 27), "ke": (0.03, 0.08)}}, "missing the parameter 'ka'"),
        ({"scale": {"kaa": 1}}, "'kaa'.*Did you mean 'ka'"),
        ({"worst_case_over": od.FiniteSet({"kaa": [4]})}, "'ka'.*Did you mean 'kaa'"),
        ({"candidates": {"tiem": [1, 2, 3]}}, "'time'.*Did you mean 'tiem'"),
        ({"candidates": {"dose": [1, 2, 3]}}, "no column 'time'"),
        ({"bounds": BOUNDS | {"a": (22, 27)}}, "a=21.8 lies outside"),
        ({"worst_case_over": od.Box({"ka": (2, 5)})}, "ka=2 lies outside"),
        ({"bounds": BOUNDS | {"a": (27, 16)}}, "'a' has low > high"),
        ({"bounds": BOUNDS | {"a": (16, np.inf)}}, "high bound of 'a' must be finite"),
        ({"candidates": [1, np.nan, 3]}, r"\(NaN\) in row 1"),
        ({"candidates": []}, "no rows in the candidates"),
        ({"candidates": GRID3.query("time > 99")}, "no rows in the candidates"),
        ({"candidates": {"time": pd.to_timedelta([1, 2, 3], "h")}}, "times as numbers"),
        ({"sd": 0}, "sd must be positive"),
        ({"sd": lambda time: time - 1}, "sd must be positive.* at time=0.2"),
        ({"K": -1}, "K must not be negative"),
        (
            {"response": lambda time, a, ke, ka: a * ke * np.log(ka - 3.3 + time)},
            r"not finite at the point time=0\.2 for the parameter values a=.*, ke=.*, ka=3",
        ),
    ],
)
def test_a_slip_in_example_3(change, message):
    with pytest.raises(od.InputError, match=message):
        solved(**change)


@pytest.mark.parametrize("candidates", [X, {"x": X}], ids=["array", "table"])
def test_a_parameter_without_a_nominal_value_is_not_just_called_a_missing_column(candidates):
    with pytest.raises(od.InputError, match=r"'b'.*each parameter a nominal value"):
        od.optimize(od.DOptimal(od.Regression(line, {"a": 1})), candidates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: od.Prior.discrete(TWO_VALUES, [2, -1]), "probabilities must not be negative"),
        (lambda: od.Prior.discrete(TWO_VALUES, [0, 0]), "probabilities sum to 0"),
        (
            lambda: od.DOptimal(EX3, prior=od.Prior.discrete({"volume": [1]})),
            "'volume'.*parameters are 'a', 'ke', 'ka'",
        ),
        (
            lambda: od.DOptimal(EX3, prior=od.Prior.uniform(BOX3), worst_case_over=BOX3),
            "prior=.*worst_case_over=.*only one",
        ),
        (lambda: od.COptimal(EX3, [1, 0]), "must have length 3"),
        (lambda: od.optimize(od.COptimal(EX3, lambda a: 3), GRID3), "g is constant"),
        (lambda: od.evaluate(od.GOptimal(PARABOLA), od.Design(LINE)), "candidates=.*over="),
        (lambda: od.optimize(od.IOptimal(PARABOLA), od.Box({"x": (-1, 1)})), "over="),
    ],
)
def test_a_slip_in_a_classical_criterion(call, message):
    with pytest.raises(od.InputError, match=message):
        call()


def test_the_model_is_usable_after_an_error():
    noise = {"sd": 0.0}
    model = od.Regression.linear(lambda x: [1, x], sd=lambda: noise["sd"])
    m = od.build_model(od.DOptimal(model), LINE)
    m.centre = pyo.Constraint(expr=od.weighted_sum(m, "x") >= 0.6)
    with pytest.raises(od.InputError, match="sd must be positive"):
        od.solve(m)
    noise["sd"] = 1.0
    with pytest.raises(od.InputError, match="rel_gap"):
        od.solve(m, rel_gap=-1)
    assert od.solve(m).value == pytest.approx(math.sqrt(1 - 0.6**2), rel=1e-6)


@pytest.mark.parametrize(
    ("response", "nominal", "sd", "message"),
    [
        (3, NOMINAL, 1, "must be a function"),
        (line, {"a": 1, "bb": 1}, 1, "'bb'.*Did you mean 'b'"),
        (line, {"a": 1}, 1, "'b'"),
        (line, {}, 1, "nominal"),
        (line, [1, 2], 1, "nominal"),
        (line, {"a": 1, "b": np.nan}, 1, "'b' must be finite"),
        (line, {"a": 1, "b": [1, 2]}, 1, "'b' must be a number"),
        (line, {"a": 1, "b": 1, "x": 1}, 1, "no factor"),
        (lambda *values: 1, NOMINAL, 1, "by name"),
        (lambda x, a, b: None, NOMINAL, 1, "must return a real number"),
        (lambda x, a, b: "high", NOMINAL, 1, "must return a real number"),
        (lambda x, a, b: {"y": a}, NOMINAL, 1, "must return a real number"),
        (lambda x, a, b: (), NOMINAL, 1, "must return a real number"),
        (lambda x, a, b: a * np.exp(1j * b * x), NOMINAL, 1, "must return a real number"),
        (lambda x, a, b: a.volume, NOMINAL, 1, "fails at x=.*volume"),
        (line, NOMINAL, 0, "sd must be positive"),
        (line, NOMINAL, -1, "sd must be positive"),
        (line, NOMINAL, np.inf, "sd must be finite"),
        (line, NOMINAL, "small", "sd must be a number"),
        (line, NOMINAL, None, "sd must be a number"),
        (line, NOMINAL, [], "sd is empty"),
        (line, NOMINAL, [1, 2, 3], "3 entries for 1 response"),
        (line, NOMINAL, lambda x: abs(x - 1), "sd must be positive.* x=1,"),
        (line, NOMINAL, lambda x: np.sqrt(x - 0.7), r"sd must be positive.* x=0\.5,"),
        (line, NOMINAL, lambda x: math.sqrt(x - 0.7), r"sd must be positive.* x=0\.5,"),
        (line, NOMINAL, lambda xx: xx, "'xx'"),
    ],
)
def test_a_bad_response_or_sd(response, nominal, sd, message):
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.DOptimal(od.Regression(response, nominal, sd=sd)), {"x": X})


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda: 1, "constant"),
        (lambda a: 1.0, "constant"),
        (lambda a: a / a, "constant"),
        (lambda a, time: a * time, "'time'"),
        (lambda kee: kee, "Did you mean 'ke'"),
        (lambda a, ke: (a, ke), "one number"),
        (lambda a: np.log(a - 20), "g is not finite for the parameter values a=1"),
        ("a", "must be a function"),
    ],
)
def test_a_bad_g(g, message):
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.ExtendedC(EX3, BOX3, g), GRID3)
