"""Faults that other design packages have had."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from problems import BOX3, EX3, GRID3, LINE, PARABOLA, full_quadratic
from test_regression import BOTH, BOX, NOMINAL, X, information

import pyomo_design as od


def decay(x, a, b):
    return a * np.exp(-b * x)


DECAY = od.Regression(decay, NOMINAL)


@BOTH
@pytest.mark.parametrize("rate", [0, 1e-17])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_nominal_value_of_zero(rate, unit, number):
    regression = od.Regression(
        lambda x, a, b: a * np.exp(-number(b) * x), {"a": 2, "b": rate / unit}
    )
    matrix = regression.information(od.Design({"x": X * unit})).to_numpy()
    assert matrix == pytest.approx(information([1, -2 * X * unit]), rel=1e-6)
    region = od.Box({"a": (2, 2), "b": (-0.1 / unit, rate / unit)})
    result = od.evaluate(od.ExtendedE(regression, region), od.Design({"x": X * unit}), effort=0.1)
    assert result.value == pytest.approx(matrix[1, 1], rel=1e-6)  # the limit at the nominal value


@BOTH
def test_a_rate_of_1e_minus_9_beside_a_volume_of_1e6(number):
    def response(x, volume, rate):
        return np.exp(-number(rate) * x) / volume

    tiny = od.Regression(response, {"volume": 1e6, "rate": 1e-9}, sd=1e-6)
    plain = od.Regression(response, {"volume": 1, "rate": 1})
    times = np.arange(9) / 4
    result = od.optimize(od.DOptimal(tiny), times * 1e9)
    assert list(result.design.points["x"]) == [0, 1e9]
    assert result.value == pytest.approx(1e3 / (2 * np.e), rel=1e-6)
    regions = (
        {"volume": (5e5, 2e6), "rate": (5e-10, 2e-9)},
        {"volume": (0.5, 2), "rate": (0.5, 2)},
    )
    values = [
        od.optimize(od.ExtendedE(model, od.Box(region), scale="nominal"), times * unit).value
        for model, region, unit in zip((tiny, plain), regions, (1e9, 1), strict=True)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-5)


@pytest.mark.parametrize(
    "response",
    [
        lambda x, a, b: a / (1 + np.exp(b * x)),
        lambda x, a, b: a / (1 + math.exp(b * x)),
        lambda x, a, b: a - a * np.exp(b * x) / (1 + np.exp(b * x)),
    ],
    ids=["infinite term", "OverflowError", "inf over inf"],
)
def test_a_time_of_1e6_that_overflows_is_harmless_or_named(response, request):
    criterion = od.ExtendedE(od.Regression(response, NOMINAL), BOX)
    if request.node.callspec.id == "infinite term":
        result = od.optimize(criterion, [*X, 1e6])
        assert result.value == pytest.approx(od.optimize(criterion, X).value, rel=1e-5)
    else:
        with pytest.raises(od.InputError, match=r"x=1e\+06.*overflow"):
            od.optimize(criterion, [*X, 1e6])


@pytest.mark.parametrize("time", [1e6, 1e3], ids=["the value", "its square"])
@pytest.mark.parametrize("criterion", [od.DOptimal, lambda model: od.ExtendedE(model, BOX)])
def test_growth_that_overflows_is_named(criterion, time):
    growth = od.Regression(lambda x, a, b: a * np.exp(b * x), NOMINAL)
    with pytest.raises(od.InputError, match=r"x=(1e\+06|1000) .*overflow"):
        od.optimize(criterion(growth), [*X, time])


@pytest.mark.parametrize(
    "criterion",
    [
        od.DOptimal,
        od.AOptimal,
        od.EOptimal,
        lambda model: od.COptimal(model, [0, 1]),
        lambda model: od.ExtendedE(model, BOX),
        lambda model: od.ExtendedC(model, BOX, lambda a, b: a / b),
    ],
    ids=["D", "A", "E", "c", "eE", "ec"],
)
def test_sd_is_not_taken_for_a_variance(criterion):
    one, three = (
        od.evaluate(criterion(od.Regression(decay, NOMINAL, sd=sd)), od.Design(X), prove=False)
        for sd in (1, 3)
    )
    assert three.value == pytest.approx(one.value / 9, rel=1e-6)


@pytest.mark.parametrize("support", [[1], [-1, 1], [0.1, 0.7], [-1, 1, 1]])
def test_a_singular_design_has_the_worst_a_score(support):
    # A pseudo-inverse would leave the missing direction out of the trace.
    assert od.evaluate(od.AOptimal(PARABOLA), od.Design(support)).value == 0


def test_a_search_that_starts_from_a_singular_design_leaves_it():
    result = od.optimize(od.AOptimal(PARABOLA), LINE, start=od.Design([-1, 1]))
    assert result.value == pytest.approx(3 / 8, rel=1e-6)


def test_a_optimality_on_an_11_cubed_grid_is_not_called_singular():
    model, table = full_quadratic(3, 11)
    result = od.optimize(od.AOptimal(model), table)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.334163, rel=1e-5))


def test_two_candidate_times_1e_minus_9_apart():
    times = np.append(GRID3["time"], GRID3["time"] + 1e-9)
    result = od.optimize(od.ExtendedE(EX3, BOX3), times)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.278056, rel=1e-5))
    assert od.optimize(od.DOptimal(EX3), times).value == pytest.approx(11.6698, rel=1e-5)
    # Alone, they are still two points: det(M)^(1/2) is a·exp(−2·b·x) times half their distance.
    alone = od.optimize(od.DOptimal(DECAY), [1, 1 + 1e-9])
    assert alone.value == pytest.approx(1e-9 / np.e, rel=1e-4, abs=0)


def test_the_seed_decides_the_search_and_the_global_generator_plays_no_part():
    def visited(seed, global_seed):
        seen = []

        def response(x, a, b):
            seen.append(float(b))
            return decay(x, a, b)

        np.random.seed(global_seed)  # noqa: NPY002
        criterion = od.ExtendedE(od.Regression(response, NOMINAL), BOX)
        result = od.optimize(criterion, X, seed=seed, effort=0.05, rel_gap=1e-3)
        drawn = np.random.random()  # noqa: NPY002
        assert drawn == np.random.RandomState(global_seed).random()
        return seen, result.value, result.design

    first = visited(1, global_seed=0)
    assert visited(1, global_seed=1) == first
    assert visited(2, global_seed=0)[0] != first[0]


def test_no_argument_is_changed_in_place():
    given = {
        "nominal": dict(NOMINAL),
        "bounds": {"a": [1, 3], "b": [0.2, 1.5]},
        "scale": {"a": 2},
        "table": pd.DataFrame({" X ": ["3", "0.5", "1"], "cost": [3, 1, 2]}, index=[7, 7, 2]),
        "times": X[::-1].copy(),
        "weights": np.array([2.0, 1.0, 1.0]),
        "values": pd.DataFrame({"b": [0.9, 0.3, 0.5]}),
        "options": {"presolve": "off"},
    }
    before = copy.deepcopy(given)
    model, design = (
        od.Regression(decay, given["nominal"]),
        od.Design(given["times"], given["weights"]),
    )
    for criterion in (
        od.ExtendedE(model, od.Box(given["bounds"]), scale=given["scale"]),
        od.GOptimal(model, over=given["times"], worst_case_over=od.FiniteSet(given["values"])),
        od.DOptimal(model, prior=od.Prior.discrete(given["values"], given["weights"])),
    ):
        od.optimize(criterion, given["table"], start=design, solver_options=given["options"])
    for name in ("table", "values"):
        pd.testing.assert_frame_equal(given.pop(name), before.pop(name))
    np.testing.assert_equal(given, before)


@BOTH
def test_a_response_that_changes_its_arguments_in_place_does_no_harm(number):
    def response(x, a, b):
        x *= -number(b)
        return a * np.exp(x)

    result = od.optimize(od.DOptimal(od.Regression(response, NOMINAL)), np.arange(5.0))
    assert result.value == pytest.approx(2 / np.e, rel=1e-6)
    assert result.design.points["x"].tolist() == [0, 2]
