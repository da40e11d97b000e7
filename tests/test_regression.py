"""Regressions: the noise, linear models, holes and poles."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from problems import LINE
from scipy import special

import pyomo_design as od

X = np.array([0.5, 1.0, 3.0])
DESIGN = od.Design({"x": X})
NOMINAL = {"a": 2.0, "b": 0.5}
BOX = od.Box({"a": (1, 3), "b": (0.2, 1.5)})
BOTH = pytest.mark.parametrize("number", [lambda x: x, np.float64], ids=["traced", "black box"])


def line(x, a, b):
    return a + b * x


def information(slopes):
    slopes = np.array(np.broadcast_arrays(*slopes))
    return slopes @ slopes.T / slopes.shape[1]


@pytest.mark.parametrize(
    ("sd", "expected"),
    [
        (3, 3),
        (np.float32(3), 3),
        (np.array(3.0), 3),
        ([3], 3),
        (lambda: 3, 3),
        (lambda x: x, X),
        (lambda b: b, 0.5),
        (lambda x, a, b: 0.1 * line(x, a, b), 0.1 * line(X, 2, 0.5)),
        (lambda x, a: math.sqrt(a * x), np.sqrt(2 * X)),
        (lambda x, floor=1: max(x, floor), np.maximum(X, 1)),
        (lambda **values: values["x"] * values["a"], 2 * X),
    ],
)
def test_sd_is_a_standard_deviation_taken_at_the_nominal_value(sd, expected):
    regression = od.Regression(line, NOMINAL, sd=sd)
    matrix = information([np.ones(3) / expected, X / expected])
    assert regression.information(DESIGN).to_numpy() == pytest.approx(matrix)
    result = od.evaluate(od.ExtendedE(regression, BOX), DESIGN, effort=0.1)
    assert result.value == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-6)


@pytest.mark.parametrize("sd", [[2, lambda x: x], (lambda: 2, lambda x: x), lambda x: (2, x)])
def test_each_response_has_its_own_sd(sd):
    regression = od.Regression(lambda x, a, b: (a, b * x), NOMINAL, sd=sd)
    assert regression.information(DESIGN).to_numpy() == pytest.approx(np.diag([1 / 4, 1]))


def test_sd_may_have_a_factor_of_its_own():
    regression = od.Regression(line, NOMINAL, sd=lambda lab: np.where(lab == "new", 1, 2))
    result = od.optimize(od.DOptimal(regression), od.grid(x=[-1, 0, 1], lab=["old", "new"]))
    assert set(result.design.points["lab"]) == {"new"}
    assert result.value == pytest.approx(1)


def test_a_logistic_model_has_its_known_d_optimal_design():
    def chance(x, a, b):
        return special.expit(a + b * x)

    def sd(x, a, b):
        return np.sqrt(chance(x, a, b) * (1 - chance(x, a, b)))

    regression = od.Regression(chance, {"a": 0, "b": 1}, sd=sd)
    result = od.optimize(od.DOptimal(regression), od.Box({"x": (-5, 5)}))
    assert sorted(result.design.points["x"]) == pytest.approx([-1.5434, 1.5434], abs=5e-3)


@pytest.mark.parametrize(
    "regressors",
    [
        lambda x: [1, x, x**2],
        lambda x: (np.ones_like(x), x, x * x),
        lambda x: [np.ones(len(x)), x, x**2],
        lambda x: [x**k for k in range(3)],
        lambda x: (x**k for k in range(3)),
        lambda x: [1, x, math.pow(x, 2)],
        lambda x: np.array([1, x, x**2]),
        lambda x: x ** np.arange(3),
        lambda x: np.column_stack([np.ones_like(x), x, x**2]),
        lambda x: np.vander(x, 3, increasing=True),
        lambda x, degree=2: [1, x, x**degree],
    ],
)
def test_linear_regressors_in_many_forms(regressors):
    regression = od.Regression.linear(regressors)
    result = od.optimize(od.DOptimal(regression), LINE)
    assert result.value == pytest.approx((4 / 27) ** (1 / 3), rel=1e-6)
    assert list(result.design.points["x"]) == [-1, 0, 1]
    assert regression.predict(X, {"b0": 1, "b1": 2, "b2": 3}) == pytest.approx(1 + 2 * X + 3 * X**2)


@pytest.mark.parametrize("slopes", [[3], [3, 4]])
def test_a_frame_or_a_file_of_parameters_gives_a_row_of_predictions_for_each_row(slopes, tmp_path):
    table, path = pd.DataFrame({"a": 1, "b": slopes}), tmp_path / "fits.csv"
    table.to_csv(path, index=False)
    for form in (table, path, str(path), pl.read_csv(path), pl.scan_csv(path)):
        predicted = od.Regression(line, NOMINAL).predict(X, form)
        assert predicted.tolist() == (1 + np.outer(slopes, X)).tolist()


def test_linear_with_one_column_or_a_text_factor():
    assert od.optimize(od.DOptimal(od.Regression.linear(lambda x: x)), X).value == pytest.approx(9)
    groups = od.Regression.linear(lambda arm: [arm == "A", arm == "B"], names=["A", "B"])
    assert od.optimize(od.DOptimal(groups), {"arm": ["A", "B"]}).value == pytest.approx(0.5)


HILL = {
    "ratio": lambda dose, top, half, h: top * dose**h / (half**h + dose**h),
    "inverse": lambda dose, top, half, h: top / (1 + (half / dose) ** h),
    "negative power": lambda dose, top, half, h: top / (1 + (dose / half) ** -h),
    "falling": lambda dose, top, half, h: top - top / (1 + (dose / half) ** h),
    "logs": lambda dose, top, half, h: top / (1 + np.exp(h * (np.log(half) - np.log(dose)))),
    "tens": lambda dose, top, half, h: top / (1 + 10 ** (h * np.log10(half / dose))),
    "odds": lambda dose, top, half, h: top - top * (half / dose) ** h / (1 + (half / dose) ** h),
    "where": lambda dose, top, half, h: np.where(dose > 0, top / (1 + (half / dose) ** h), 0),
    "expit": lambda dose, top, half, h: top * special.expit(h * np.log(dose / half)),
    "math": lambda dose, top, half, h: top / (1 + math.exp(h * (math.log(half) - math.log(dose)))),
}


@pytest.mark.parametrize("form", HILL)
def test_a_hill_curve_at_dose_zero(form):
    """The response is 0 there whatever the parameters, so a quarter of the runs is wasted."""
    nominal = {"top": 1, "half": 10, "h": 1.5}
    region = od.Box({"top": (0.5, 2), "half": (5, 20), "h": (0.6, 3)})
    regression, plain = od.Regression(HILL[form], nominal), od.Regression(HILL["ratio"], nominal)
    with_zero, without = od.Design({"dose": [0, 4, 15, 100]}), od.Design({"dose": [4, 15, 100]})
    expected = 0.75 * plain.information(without).to_numpy()
    assert regression.information(with_zero).to_numpy() == pytest.approx(expected, rel=1e-6)
    expected = 0.75 * od.evaluate(od.ExtendedE(plain, region), without, prove=False).value
    result = od.evaluate(
        od.ExtendedE(regression, region), with_zero, effort=0.1, prove=form != "odds" and "auto"
    )
    assert result.value == pytest.approx(expected, rel=1e-6)
    assert result.proved == (form not in ("odds", "expit", "math"))


@BOTH
@pytest.mark.parametrize(
    ("nominal", "ka", "ke"),
    [
        ({"ka": 1.0, "ke": 1.0}, (0.5, 2), (0.5, 2)),
        ({"ka": 1.0, "ke": 1.0}, (0.999, 1), (0.999, 1)),
        ({"ka": 2.0, "ke": 0.5}, (1, 3), (0.2, 1)),
        ({"ka": 2.0, "ke": 0.5}, (0.1, 3), (0.1, 3)),
    ],
    ids=["nominal", "small region", "corner", "diagonal"],
)
def test_equal_rates_are_no_error(nominal, ka, ke, number):
    def usual(x, ka, ke):
        return number(ka) / (ka - ke) * (np.exp(-ke * x) - np.exp(-ka * x))

    def stable(x, ka, ke):
        return ka * x * np.exp(-ke * x) * special.exprel((ke - ka) * x)

    region = od.Box({"ka": ka, "ke": ke})
    one, other = od.Regression(usual, nominal), od.Regression(stable, nominal)
    expected = other.information(DESIGN).to_numpy()
    assert one.information(DESIGN).to_numpy() == pytest.approx(expected, rel=1e-6)
    expected = od.evaluate(od.ExtendedE(other, region), DESIGN).value
    result = od.evaluate(od.ExtendedE(one, region), DESIGN, effort=0.2, prove=False)
    assert result.value == pytest.approx(expected, rel=1e-5)


@BOTH
@pytest.mark.parametrize(
    ("shape", "value", "slope"),
    [
        (lambda x, b: np.sin(b * x) / x, 0.5, 1),
        (lambda x, b: np.sin(b * x) / (b * x), 1, 0),
        (lambda x, b: (1 - np.cos(b * x)) / x**2, 0.125, 0.5),
        (lambda x, b: (1 - np.exp(-b * x)) / x, 0.5, 1),
        (lambda x, b: b + b * x * np.log(x), 0.5, 1),
    ],
)
def test_a_removable_singularity_in_a_factor_gets_its_limit(shape, value, slope, number):
    regression = od.Regression(lambda x, a, b: a * shape(x, number(b)), NOMINAL)
    assert regression.predict([0, 1.0])[0] == pytest.approx(2 * value, rel=1e-7)
    matrix = regression.information(od.Design({"x": [0]})).to_numpy()
    assert matrix == pytest.approx(information([[value], [2 * slope]]), rel=1e-4, abs=1e-6)


@BOTH
def test_box_cox_at_zero(number):
    regression = od.Regression(lambda x, a, b: a * (x ** number(b) - 1) / b, {"a": 2, "b": 0})
    expected = information([np.log(X), np.log(X) ** 2])
    assert regression.information(DESIGN).to_numpy() == pytest.approx(expected, rel=1e-6)


@BOTH
@pytest.mark.parametrize(
    ("shape", "where"),
    [
        (lambda x, b: np.sqrt(b - 0.3) * x, r"b=0\.2"),
        (lambda x, b: np.log(x - b + 0.9), r"x=0\.5 .* b=1\.[45]"),
        (lambda x, b: x / (b - 0.2), r"b=0\.2\b"),
        (lambda x, b: 1 / (x - b + 0.8137), r"x=0\.5 .* b=1\.3137\b"),
        (lambda x, b: x / (b - 0.777) ** 2, r"b=0\.777\b"),
        (lambda x, b: np.tan(b * x / 2), r"x=3 .* b=1\.0472\b"),
        (lambda x, b: (x - 1) / (x - 1) ** 2 * b, "x=1 "),
        (lambda x, b: np.exp(600 * b * x), "x=3 "),
    ],
)
def test_a_pole_or_an_undefined_part_is_reported_with_its_place(shape, where, number):
    regression = od.Regression(lambda x, a, b: a * shape(x, number(b)), NOMINAL)
    with pytest.raises(od.InputError, match=f"not finite at the point .*{where}"):
        od.optimize(od.ExtendedE(regression, BOX), X)


def test_a_sharp_peak_a_step_and_a_pole_between_listed_values_are_no_error():
    for shape in (lambda b: 1 / (1e-12 + (b - 0.777) ** 2), lambda b: 1 + 1e6 * (b > 0.777)):
        regression = od.Regression(lambda x, a, b, f=shape: a + x * b * f(b), NOMINAL)
        assert od.evaluate(od.ExtendedE(regression, BOX), DESIGN, prove=False).value < np.inf
    regression = od.Regression(lambda x, b: x / b, {"b": 1})
    result = od.evaluate(od.ExtendedE(regression, od.FiniteSet({"b": [-1]})), DESIGN)
    assert result.value == pytest.approx(np.mean(X**2))


def test_the_error_of_the_math_module_is_the_cause():
    regression = od.Regression(lambda x, a, b: a * math.sqrt(b - 0.3) * x, NOMINAL)
    with pytest.raises(od.InputError, match=r"math domain error|nonnegative") as caught:
        od.optimize(od.ExtendedE(regression, BOX), X)
    assert isinstance(caught.value.__cause__, ValueError)


@pytest.mark.parametrize("width", [0.05, 0.2])
def test_a_pole_that_several_parameters_make_is_refused_only_for_extended_g(width):
    """Thurber's model, from NIST's Statistical Reference Datasets."""

    def mobility(x, b1, b2, b3, b4, b5, b6, b7):
        return np.polyval([b4, b3, b2, b1], x) / np.polyval([b7, b6, b5, 1], x)

    values = [1288.14, 1491.08, 583.238, 75.4166, 0.966295, 0.397973, 0.0497273]
    nominal = {f"b{number}": value for number, value in enumerate(values, 1)}
    regression = od.Regression(mobility, nominal)
    box = od.Box({k: (v * (1 - width), v * (1 + width)) for k, v in nominal.items()})
    design = od.Design({"x": [-3.067, -2.84, -2.699, -2.322, -1.501, -0.714, 0.377, 1.115, 2.2]})
    found = od.evaluate(od.ExtendedE(regression, box, scale="nominal"), design, prove=False)
    local = regression.information(design).to_numpy() * np.outer(values, values)
    assert 0 < found.value <= np.linalg.eigvalsh(local)[0]
    with pytest.raises(od.InputError, match="not finite at the point x=-"):
        od.optimize(od.ExtendedG(regression, box), design.points)
