"""A formula gives the model of the same columns by hand, for any rows."""

import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

import pyomo_design as od

FORMULA = "x * wet + I(x**2) + soil"
FIELD = od.grid(x=np.linspace(-1, 1, 5), wet=[0, 1], soil=["clay", "loam", "sand"])
MODEL = od.Regression.from_formula(FORMULA, FIELD)
BY_HAND = od.Regression.linear(
    lambda x, wet, soil: [1, x, wet, x**2, soil == "loam", soil == "sand", x * wet]
)


def matrix(model, points):
    units = pd.DataFrame(np.eye(len(model.parameters)), columns=model.parameters)
    return model.predict(points, units).T


@pytest.mark.parametrize("kind", [od.DOptimal, od.IOptimal])
def test_the_optimum_is_that_of_columns_by_hand(kind, solver):
    ours = od.optimize(kind(MODEL), FIELD, solver=solver)
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(od.optimize(kind(BY_HAND), FIELD).value, rel=1e-5)


def test_a_design_that_lacks_a_level_scores_zero():
    for soil in ("clay", "sand"):
        assert od.evaluate(od.DOptimal(MODEL), od.Design(FIELD[FIELD.soil != soil])).value == 0


def test_a_continuous_space():
    model = od.Regression.from_formula("x + I(x**2)", [0, 1])
    assert od.optimize(od.DOptimal(model), od.Box({"x": (-1, 1)})).value == pytest.approx(
        (4 / 27) ** (1 / 3), rel=1e-6
    )


def test_extended_e_is_the_least_eigenvalue_and_is_proved():
    design, box = od.Design(FIELD), od.Box(dict.fromkeys(MODEL.parameters, (-1, 1)))
    least = np.linalg.eigvalsh(BY_HAND.information(design))[0]
    found = od.evaluate(od.ExtendedE(MODEL, box), design)
    assert found.value == pytest.approx(least)
    assert found.lower == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("rows", [30, 9000])
@pytest.mark.parametrize(
    "formula",
    [
        "0 + center(x):soil",
        "bs(x, df=4)",
        "C(block, Sum)",
        "C(x > 5)",
        "np.log(x + 9) + flag:x - 1",
        "soil",
    ],
)
def test_a_few_rows_get_the_columns_that_patsy_gives_the_whole_table(formula, rows):
    rng = np.random.default_rng(rows)
    table = pd.DataFrame({"x": rng.uniform(size=rows), "flag": rng.integers(2, size=rows)})
    table["soil"], table["block"] = rng.choice(["b", "a"], rows), rng.integers(3, size=rows)
    table.loc[1, ["x", "soil", "block"]] = 6.0, "rare", 7
    expected = patsy.dmatrix(formula, table.astype({"soil": object}))[:3]
    assert matrix(od.Regression.from_formula(formula, table), table[:3]) == pytest.approx(expected)


def test_names_come_from_the_table_and_then_from_the_caller():
    power, table = 3, {"dose mg": [1.0, 2.0], "C": [3.0, 5.0]}

    def half(value):
        return value / 2

    model = od.Regression.from_formula("y ~ I(`dose mg`**power) + half(C) + exp10(C) - 1", table)
    assert model.factors == ("dose mg", "C")
    assert matrix(model, table) == pytest.approx(
        np.array([[1, half(3), 1e3], [2**power, 2.5, 1e5]])
    )


def test_declared_levels_count_even_if_no_row_has_them():
    declared = {"soil": pd.Categorical(["sand", "clay"], ["sand", "loam", "clay"])}
    listed = "C(soil, levels=['sand', 'loam', 'clay'])"
    for formula, table in (("soil", declared), (listed, {"soil": ["sand", "clay"]})):
        model = od.Regression.from_formula(formula, table)
        assert matrix(model, ["loam", "sand"]).tolist() == [[1, 1, 0], [1, 0, 0]]


def test_sd_may_depend_on_a_factor_that_names_a_coefficient():
    model = od.Regression.from_formula("0 + x", FIELD, sd=lambda x: 1 + x)
    assert model.information(od.Design({"x": [3]})).iloc[0, 0] == pytest.approx(9 / 16)


@pytest.mark.parametrize("formula", [FORMULA, "cr(x, df=3) + np.exp(wet) + C(soil, contr.sum)"])
def test_it_pickles_and_copies(formula):
    model = od.Regression.from_formula(formula, FIELD)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert np.array_equal(matrix(twin, FIELD[:4]), matrix(model, FIELD)[:4])


@pytest.mark.filterwarnings("ignore:Data has categories outside", "ignore:Constructing a Categ")
@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("soil", {"soil": "silt"}, "'silt', which the formula has not seen.*'clay', 'loam'"),
        ("C(wet)", {"wet": 2}, "level 2.0, which the formula has not seen"),
        ("C(np.floor(x))", {"x": 4.5}, "level 4.0, which the formula has not seen"),
        ("x", {"x": "high"}, "'x' must hold numbers"),
    ],
)
def test_a_value_that_the_formula_has_not_seen_is_refused(formula, change, message):
    model = od.Regression.from_formula(formula, FIELD)
    with pytest.raises(od.InputError, match=message):
        od.optimize(
            od.DOptimal(model), pd.concat([FIELD, FIELD[:1].assign(**change)], ignore_index=True)
        )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + depth", "no column 'depth'"),
        ("x +", "cannot be read"),
        ("x | wet", "several parts"),
        ("1", "uses no column"),
        ("logit(x)", "calls 'logit', which is no function"),
        ("x + x**2", r"write I\(x\*\*2\)"),
        ("x + wet^2", r"write I\(wet\*\*2\)"),
        ("I(x - x.mean())", "does not act point by point"),
        ("I(x / x.max())", "does not act point by point"),
        ("I(soil / 2)", "cannot be evaluated"),
        ("typo", r"holds '2x'.*write C\(typo\)"),
    ],
)
def test_a_bad_formula_is_named(formula, message):
    with pytest.raises(od.InputError, match=message):
        od.Regression.from_formula(formula, FIELD.assign(typo=["1", "2x", "3"] * 10))


def test_whole_numbers_as_text_are_numbers_with_a_warning():
    with pytest.warns(UserWarning, match=r"write C\(block\)"):
        model = od.Regression.from_formula("block", {"block": ["1", "2", "3"]})
    assert model.parameters == ("Intercept", "block")


def test_a_power_as_in_r_is_refused_with_the_remedy():
    with pytest.raises(od.InputError, match=r"Write a power as x\*\*2"):
        od.Regression.from_formula("x + I(x^2)", {"x": [0.0, 1.0, 2.0]})
