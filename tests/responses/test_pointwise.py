"""A function whose columns depend on the other points in the call is refused, and no other."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

import pyomo_design as od

TRIAL = od.grid(arm=list("ABC"), x=[-1, 0, 1])
BLOCKS = TRIAL.assign(arm=TRIAL.arm.map({"A": 1, "B": 2, "C": 3}))


def dummies(arm, **options):
    return pd.get_dummies(arm, **options).to_numpy().T


def codes(arm):
    return np.unique(arm, return_inverse=True)[1]


def by_patsy(formula):
    return lambda arm, x: np.asarray(patsy.dmatrix(formula, {"arm": arm, "x": x}))


MISREAD = {
    "dummies": lambda arm, x: [1, x, *dummies(arm, drop_first=True)],
    "all dummies": lambda arm, x: [x, *dummies(arm)],
    "a frame": lambda arm, x: pd.get_dummies(pd.DataFrame({"x": x, "arm": arm}), columns=["arm"]),
    "unique": lambda arm, x: [1, x, *(arm == level for level in np.unique(arm)[1:])],
    "all unique": lambda arm, x: [x, *(arm == level for level in np.unique(arm))],
    "stacked": lambda arm, x: np.column_stack([x, *dummies(arm)]),
    "codes": lambda arm, x: [1, x, codes(arm) == 1, codes(arm) == 2],
    "first": lambda arm, x: [1, x, arm == np.ravel(arm)[0]],
    "patsy": by_patsy("x + C(arm)"),
    "patsy's centre": by_patsy("center(x)"),
    "mean": lambda arm, x: [1, x - np.mean(x)],
    "largest": lambda arm, x: [1, (x + 2) / np.max(x + 2)],
    "z-score": lambda arm, x: [1, (x - x.mean()) / x.std()],
    "orthogonal": lambda arm, x: np.linalg.qr(np.vander(x, 3))[0],
    "rank": lambda arm, x: [1, np.argsort(np.argsort(x))],
}


@pytest.mark.parametrize("table", [TRIAL, BLOCKS], ids=["text", "numbers"])
@pytest.mark.parametrize("name", MISREAD)
def test_columns_that_depend_on_other_points_are_refused(name, table):
    with pytest.raises(od.InputError, match="from_formula"):
        od.optimize(od.DOptimal(od.Regression.linear(MISREAD[name])), table)


@pytest.mark.parametrize("name", ["dummies", "unique", "patsy"])
def test_names_do_not_hide_it(name):
    model = od.Regression.linear(MISREAD[name], names=list("abcd"))
    with pytest.raises(od.InputError, match="from_formula"):
        od.optimize(od.DOptimal(model), TRIAL)


def test_a_rare_level_in_a_large_table_does_not_hide_it():
    table = pd.DataFrame({"x": np.linspace(-1, 1, 5000), "arm": "A"})
    table.loc[1234, "arm"] = "B"
    with pytest.raises(od.InputError, match="from_formula"):
        od.optimize(od.DOptimal(od.Regression.linear(MISREAD["dummies"])), table)


def test_a_nonlinear_response_is_checked_too():
    def response(arm, x, k, shift):
        return np.exp(k * x) + shift * codes(arm)

    with pytest.raises(od.InputError, match="from_formula"):
        od.optimize(od.DOptimal(od.Regression(response, {"k": 1, "shift": 0})), TRIAL)


@pytest.mark.parametrize(
    "regressors",
    [
        lambda arm, x: [1, x, arm == "B", arm == "C"],
        lambda arm, x: [
            1,
            x,
            *dummies(pd.Categorical(np.ravel(arm), list("ABC")), drop_first=True),
        ],
        lambda arm, x: np.r_[1, x, arm == "B", arm == "C"],
        lambda arm, x: [1, np.sum([x, 0]), *{"B": (1, 0), "C": (0, 1)}.get(arm, (0, 0))],
    ],
)
@pytest.mark.filterwarnings("ignore:Constructing a Categorical")
def test_fixed_levels_are_taken(regressors):
    result = od.optimize(od.DOptimal(od.Regression.linear(regressors)), TRIAL)
    assert result.value == pytest.approx(27**-0.25)


def balance(sd):
    calls = itertools.count()
    return od.Regression(
        lambda time, k: (math.exp(-k * time), 3e-20 * math.sin(next(calls))), {"k": 0.5}, sd=sd
    )


def test_rounding_in_an_output_that_is_zero_is_no_noise():
    assert od.optimize(od.DOptimal(balance(1)), [1, 2, 3]).value == pytest.approx(4 * math.exp(-2))


def test_rounding_that_counts_in_its_own_sd_is_refused():
    with pytest.raises(od.InputError, match="Response 2 is mostly rounding"):
        od.optimize(od.DOptimal(balance([1, 1e-20])), [1, 2, 3])


def line(x):
    return [1, x]


def test_a_linear_model_pickles():
    model = pickle.loads(pickle.dumps(od.Regression.linear(line)))
    assert model.predict([3], {"b0": 1, "b1": 2}) == [7]
