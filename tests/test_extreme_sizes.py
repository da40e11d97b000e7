"""Parameters and factors that are zero, tiny, huge or next to each other."""

import math

import numpy as np
import pytest
from problems import BOX3, EX3, GRID3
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


def test_two_candidate_times_1e_minus_9_apart():
    times = np.append(GRID3["time"], GRID3["time"] + 1e-9)
    result = od.optimize(od.ExtendedE(EX3, BOX3), times)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.278056, rel=1e-5))
    assert od.optimize(od.DOptimal(EX3), times).value == pytest.approx(11.6698, rel=1e-5)
    # Alone, they are still two points: det(M)^(1/2) is a·exp(−2·b·x) times half their distance.
    alone = od.optimize(od.DOptimal(DECAY), [1, 1 + 1e-9])
    assert alone.value == pytest.approx(1e-9 / np.e, rel=1e-4, abs=0)
