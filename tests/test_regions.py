"""Grids, regions and priors."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_design as od

DECAY = od.Regression(lambda time, a, k: a * np.exp(-k * time), {"a": 2.0, "k": 1.0})
ENDS = od.Design({"time": [0, 1]})
"""At these times det(M)^(1/2) is a·exp(−k)/2, and the estimate of k has variance
2(1 + exp(2k))/a²."""


def test_a_grid_is_the_product_with_the_last_factor_fastest():
    levels = {"n": [3, 1], "form": ["tablet", "syrup"], "mixed": [0.5, "a"], "fed": [True, False]}
    expected = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    pd.testing.assert_frame_equal(od.grid(**levels), expected)


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (range(5, 0, -2), [5, 3, 1]),
        (iter([1, 2]), [1, 2]),
        ({"b", 2, 1}, [1, 2, "b"]),
        ({"a": 1, "b": 2}.keys(), ["a", "b"]),
        (pd.Series([1, 2], index=[7, 7]), [1, 2]),
        ("tablet", ["tablet"]),
        (2.5, [2.5]),
        (np.array(2.5), [2.5]),
    ],
)
def test_forms_of_levels(levels, expected):
    assert od.grid(x=levels)["x"].tolist() == expected


def test_a_grid_keeps_categories_and_shares_no_memory():
    times, forms = np.array([1.0, 2.0]), pd.Categorical(["b", "a"], ["b", "a"], ordered=True)
    assert od.grid(form=forms, time=times)["form"].dtype == forms.dtype
    table = od.grid(time=times)
    table.iloc[0, 0] = 9
    assert times.tolist() == [1, 2]


@pytest.mark.parametrize("levels", [[], range(3, 0), np.eye(2), [[1, 2], [3, 4]], {"a": 1}])
def test_bad_levels_are_refused(levels):
    with pytest.raises(od.InputError, match="levels of 'x' must be a flat list"):
        od.grid(x=levels)


def test_a_box_keeps_its_own_bounds():
    bounds = {"a": [1, 3], "k": np.array([2, 2])}
    box = od.Box(bounds)
    bounds["a"][0] = 0
    with pytest.raises(TypeError):
        box.bounds["a"] = (0, 1)
    assert pickle.loads(pickle.dumps(box)).bounds == {"a": (1, 3), "k": (2, 2)}


def test_a_box_from_pyomo_bounds():
    m = pyo.ConcreteModel()
    m.a, m.k = pyo.Var(bounds=(1, 3)), pyo.Var(bounds=(0, None))
    assert od.Box.from_bounds([m.a]).bounds == {"a": (1, 3)}
    with pytest.raises(od.InputError, match="'k' lacks a bound"):
        od.Box.from_bounds([m.a, m.k])


def extended(region):
    return od.ExtendedE(DECAY, region)


def averaged(table):
    return od.DOptimal(DECAY, prior=od.Prior.discrete(table))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (od.grid, "at least one factor"),
        (lambda: od.Box({}), "at least one name"),
        (lambda: od.Box([(0, 1)]), "takes a dict"),
        (lambda: od.Box({"a": (2, 1)}), "'a' has low > high"),
        (lambda: od.Box({"a": (0, np.inf)}), "high bound of 'a' must be finite"),
        (lambda: od.Box({"a": (0, 10**400)}), "high bound of 'a' must be finite"),
        (lambda: od.Box({"a": (np.nan, 1)}), "low bound of 'a' must be finite"),
        (lambda: od.Box({"a": (-1e308, 1e308)}), "width"),
        (lambda: od.Box({"a": (None, 1)}), "must be a number"),
        (lambda: od.Box({"a": 1}), r"must be \(low, high\)"),
        (lambda: od.Box({"a": "12"}), r"must be \(low, high\)"),
        (lambda: od.Box({"a": (1, 2, 3)}), r"must be \(low, high\)"),
        (lambda: od.Ball(0), "must be positive"),
        (lambda: od.Ball(np.inf), "must be finite"),
        (lambda: od.Ball([1, 2]), "must be a number"),
        (lambda: od.FiniteSet([]), "no rows"),
        (lambda: od.FiniteSet(np.eye(2)), "no names"),
        (lambda: extended({"a": (1, 3)}), "must be a Box"),
        (lambda: extended(od.Box({"a": (1, 3)})), "missing the parameter 'k'"),
        (lambda: extended(od.Box({"a": (1, 3), "kk": (0, 2)})), "Did you mean 'k'"),
        (lambda: extended(od.Box({"a": (3, 4), "k": (0, 2)})), "a=2 lies outside"),
        (lambda: extended(od.FiniteSet({"a": [1]})), "no column 'k'"),
        (lambda: extended(od.FiniteSet({"a": [1], "k": [1], "c": [1]})), "names 'c'"),
        (lambda: extended(od.FiniteSet([{"a": 1, "k": 1}, {"a": 2}])), "'k' .* missing value"),
        (lambda: extended(od.FiniteSet({"a": [1], "k": ["fast"]})), "holds 'fast'"),
        (lambda: extended(od.FiniteSet({"a;k": ["1;2"]})), "read_table"),
        (lambda: averaged({"a": [1], "kk": [1]}), "Did you mean 'k'"),
        (lambda: averaged({"a": [1, 2], "k": [np.nan, np.nan]}), "missing value"),
        (lambda: od.Prior.uniform({"a": (0, 1)}), "must be a Box"),
        (lambda: od.Prior.uniform(od.Box({"a": (0, 1)}), nodes=0), "whole number"),
        (lambda: od.Prior.discrete({"a": []}), "no rows in the prior"),
        (lambda: od.Prior.discrete({"a": [1, 2]}, [1.5, -0.5]), "must not be negative"),
        (lambda: od.Prior.discrete({"a": [1, 2]}, [0, 0]), "sum to 0"),
        (lambda: od.Prior.discrete({"a": [1, 2]}, [1, np.nan]), "missing value"),
        (lambda: od.Prior.discrete({"a": [1, 2]}, [1]), "one number for each"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(od.InputError, match=message):
        call()


def test_a_ball_reaches_as_far_as_its_radius():
    """For η = exp(a), the ratio ((exp(a) − 1)/a)² is least at a = −radius."""
    model = od.Regression(lambda x, a: x * np.exp(a), {"a": 0})
    found = od.evaluate(od.ExtendedE(model, od.Ball(1.5)), od.Design([1]))
    assert found.value == pytest.approx((np.expm1(-1.5) / 1.5) ** 2)


def test_a_finite_set_keeps_its_own_table():
    table = pd.DataFrame({"k": [1.0, 2.0], "a": [3.0, 4.0]})
    region = od.FiniteSet(table)
    for frame in (table, region.table):
        frame.iloc[:, :] = 0
    assert region.table.to_dict("list") == {"k": [1, 2], "a": [3, 4]}


def test_a_uniform_prior_matches_the_integrals():
    prior = od.Prior.uniform(od.Box({"k": (0.5, 2), "a": (1, 3)}))
    mean_log_a = (3 * np.log(3) - 2) / 2
    found = od.evaluate(od.DOptimal(DECAY, prior=prior), ENDS)
    assert found.value == pytest.approx(np.exp(mean_log_a - 1.25) / 2, rel=1e-10)
    variance = 2 * (1 + (np.exp(4) - np.exp(1)) / 3) / 3
    found = od.evaluate(od.COptimal(DECAY, lambda k: k, prior=prior), ENDS)
    assert found.value == pytest.approx(1 / variance, rel=1e-10)


@pytest.mark.parametrize(
    ("prior", "a", "k"),
    [
        (od.Prior.uniform(od.Box({"k": (1, 4)})), 2, 2.5),
        (od.Prior.uniform(od.Box({"k": (1, 4), "a": (5, 5)})), 5, 2.5),
        (od.Prior.uniform(od.Box({"a": (5, 5)})), 5, 1),
        (od.Prior.uniform(od.Box({"a": (1, 5)}), nodes=1), 3, 1),
        (od.Prior.uniform(od.Box({"a": (1, 5)}), nodes=2), np.sqrt(9 - 4 / 3), 1),
        (od.Prior.discrete({"k": [1, 3, 1e9]}, [1, 3, 0]), 2, 2.5),
        (od.Prior.discrete({"k": [1, 3]}, pd.Series({1: 0.75, 0: 0.25})), 2, 2.5),
        (od.Prior.discrete([{"a": 1}, {"a": 9}]), 3, 1),
    ],
)
def test_the_means_under_a_prior(prior, a, k):
    """The value depends on the geometric mean of a and on the mean of k."""
    found = od.evaluate(od.DOptimal(DECAY, prior=prior), ENDS)
    assert found.value == pytest.approx(a * np.exp(-k) / 2, rel=1e-10)
