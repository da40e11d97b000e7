"""A call changes neither its arguments nor the global generator."""

import copy

import numpy as np
import pandas as pd
import pytest
from test_regression import BOTH, BOX, NOMINAL, X

import pyomo_design as od


def decay(x, a, b):
    return a * np.exp(-b * x)


DECAY = od.Regression(decay, NOMINAL)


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
