"""A table of sensitivities as the model."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import pyomo_design as od

SLOPES = np.random.default_rng(0).normal(size=(12, 3))
WELLS = list("ABCDEF")
PAIRS = pd.DataFrame(SLOPES, columns=["k", "s", "n"]).assign(well=WELLS * 2)


def information(table, wells, precision=None):
    runs = [table[table.well == well].drop(columns="well").to_numpy() for well in wells]
    return sum(f.T @ (f if precision is None else precision @ f) for f in runs) / len(wells)


@pytest.mark.parametrize("table", [PAIRS[:6], PAIRS, PAIRS[:9]], ids=["one", "two", "ragged"])
def test_the_best_whole_runs_are_those_of_brute_force(table):
    choices = itertools.combinations_with_replacement(WELLS, 4)
    best = max(np.linalg.det(information(table, wells)) for wells in choices) ** (1 / 3)
    model = od.Regression.from_sensitivities(table, by="well")
    result = od.optimize(od.DOptimal(model), WELLS, runs=4)
    assert result.value == pytest.approx(best)


@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        ({"sd": [2, 3]}, [[4, 0], [0, 9]]),
        ({"sd": lambda well: 2 if well in "BE" else 5}, [[4, 0], [0, 4]]),
        ({"covariance": [[2, 1], [1, 3]]}, [[2, 1], [1, 3]]),
    ],
)
def test_the_rows_of_a_label_are_the_responses_in_their_order(noise, covariance):
    model = od.Regression.from_sensitivities(PAIRS, by="well", **noise)
    expected = information(PAIRS, "BE", np.linalg.inv(covariance))
    assert model.information(od.Design({"well": ["B", "E"]})).to_numpy() == pytest.approx(expected)


def test_extended_e_with_a_covariance_is_proved():
    model = od.Regression.from_sensitivities(PAIRS, by="well", covariance=[[2, 1], [1, 3]])
    box = od.Box(dict.fromkeys("ksn", (-1, 1)))
    found = od.evaluate(od.ExtendedE(model, box), od.Design({"well": WELLS}))
    least = np.linalg.eigvalsh(information(PAIRS, WELLS, np.linalg.inv([[2, 1], [1, 3]])))[0]
    assert found.lower == pytest.approx(least, rel=1e-3)


def test_labels_may_be_numbers_and_the_index_and_the_model_pickles():
    table = pd.DataFrame({"k": [1, 2]}, index=pd.Index([0.1, 0.3], name="time"))
    model = pickle.loads(pickle.dumps(od.Regression.from_sensitivities(table, by="time")))
    assert model.predict([0.1 + 0.2, 0.1], {"k": 5}).tolist() == [10, 5]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PAIRS, {"by": "site"}, "no column 'site'"),
        (PAIRS[["well"]], {}, "needs a column for each parameter"),
        (PAIRS.assign(note="deep"), {}, "'note'.*stands for a parameter.*must hold numbers"),
        (PAIRS.assign(k=[np.nan] + [1] * 11), {}, "'k'.*missing value"),
        (PAIRS[:9], {"covariance": np.eye(2)}, "different numbers of rows"),
        (PAIRS[:5], {}, "level 'F', which the table of sensitivities has not seen"),
    ],
)
def test_a_bad_table_is_named(table, options, message):
    def solve():
        model = od.Regression.from_sensitivities(table, **{"by": "well"} | options)
        od.optimize(od.DOptimal(model), WELLS)

    with pytest.raises(od.InputError, match=message):
        solve()
