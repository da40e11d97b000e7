"""The options of `solve`, and the Result that it gives."""

import copy
import dataclasses
import inspect
import math

import numpy as np
import pandas as pd
import pytest
from problems import BOX2, BOX3, CORNERS, EX2, EX3, GRID3, LINE, PARABOLA, full_quadratic
from stopping import OPTIMUM3, check_stop

import pyomo_design as od
from pyomo_design.driver.options import Options

D, E3 = od.DOptimal(PARABOLA), od.ExtendedE(EX3, BOX3)
BAD = {
    "rel_gap": [-1, math.nan, "tight", None],
    "abs_gap": [-1, math.inf],
    "time_limit": [-1, math.nan, "1 h"],
    "max_iterations": [-1, 2.5, None, True],
    "method": ["newton", None, ["auto"]],
    "prove": ["yes", None, np.ones(2)],
    "proof_gap": [0, 1],
    "start": [{"x": [0, 1]}, od.Design({"dose": [0, 1]})],
    "seed": [-1, 0.5, None],
    "effort": [0, 1e9],
    "tee": ["no"],
    "callback": ["print"],
    "checkpoint": [3],
    "executor": [4],
    "solver_log": ["yes"],
    "solver_options": ["presolve=off", {1: 2}],
}


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Options)])
def test_a_bad_option_is_named(name):
    model = od.build_model(D, LINE)
    for value in BAD[name]:
        with pytest.raises(od.InputError, match=name):
            od.solve(model, **{name: value})
        with pytest.raises(od.InputError, match=name):
            od.optimize(D, LINE, **{name: value})


def test_solve_and_optimize_have_the_same_options_and_defaults():
    assert od.solve.__kwdefaults__ == dataclasses.asdict(Options())
    assert inspect.signature(od.optimize).parameters["solver"].default == "highs"


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(od.InputError, match="Did you mean 'time_limit'"):
        od.optimize(D, LINE, timelimit=1)


def test_numbers_of_other_types_are_taken():
    options = {"max_iterations": 1e3, "seed": 2.0, "rel_gap": "1e-6", "time_limit": math.inf}
    result = od.optimize(od.ExtendedE(EX2, BOX2), CORNERS, prove=np.True_, **options)
    assert (result.status, result.proved) == ("optimal", True)


def test_abs_gap_stops_early_and_no_earlier():
    result = od.optimize(E3, GRID3, rel_gap=0, abs_gap=0.02, prove=False)
    check_stop(result, "optimal")
    distances = result.history["bound"] - result.history["value"]
    assert 1e-6 < result.bound - result.value <= 0.02 < distances.iloc[:-1].min()


def test_a_gap_that_any_design_meets_does_not_make_the_model_unidentifiable():
    for gap in ({"abs_gap": 100}, {"rel_gap": 1}):
        result = od.optimize(od.ExtendedE(EX2, BOX2), CORNERS, prove=False, **gap)
        assert result.status == "optimal"
        assert result.bound >= 0.00877859


def test_the_seed_decides_the_path_and_not_the_answer():
    one, same, other = (od.optimize(E3, GRID3, seed=seed, prove=False) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(one.history, same.history, check_exact=True)
    assert one.design.weights.tolist() == same.design.weights.tolist()
    assert not one.history.equals(other.history)
    assert other.value == pytest.approx(OPTIMUM3, rel=1e-5)


@pytest.mark.parametrize("space", [GRID3, od.Box({"time": (0, 24)})], ids=["table", "box"])
def test_the_result_is_no_worse_than_a_feasible_start(space):
    start = od.Design({"time": [21.2, 0.2, 1.4]}, [0.14, 0.2, 0.66])
    result = od.optimize(E3, space, start=start, max_iterations=0, prove=False)
    assert result.value >= od.evaluate(E3, start, prove=False).value * (1 - 1e-9) > 0.27


def test_an_exact_start_competes_with_the_rounded_designs():
    regression, table = full_quadratic(3, 3)
    # The corners and the centres of the faces: the best known design of 14 runs.
    start = od.Design(table[table.abs().sum(axis=1).isin([1, 3])])
    criterion = od.DOptimal(regression)
    result = od.optimize(criterion, table, runs=14, start=start, max_iterations=0)
    assert result.value >= od.evaluate(criterion, start).value * (1 - 1e-9)


@pytest.mark.parametrize(
    "points", [[-2, 0, 2], [-0.123, 0.456], [0]], ids=["outside", "between", "singular"]
)
def test_a_start_that_cannot_be_the_answer_only_gives_cuts(points):
    result = od.optimize(D, LINE, start=od.Design({"x": points}))
    assert result.value == pytest.approx((4 / 27) ** (1 / 3), rel=1e-6)
    assert result.design.points["x"].tolist() == [-1, 0, 1]


def test_a_result_as_a_start_says_what_to_pass():
    with pytest.raises(od.InputError, match=r"result\.design"):
        od.optimize(D, LINE, start=od.optimize(D, LINE))


def test_a_result_cannot_be_changed():
    result = od.optimize(od.ExtendedE(EX2, BOX2), CORNERS, prove=False)
    before = copy.deepcopy(result)
    for name in ("value", "status", "proved", "new"):
        with pytest.raises(AttributeError):
            setattr(result, name, 0)
    with pytest.raises(ValueError, match="read-only"):
        result.design.weights[0] = 1
    result.criteria.clear()
    for name in ("history", "worst_case", "shadow_prices"):
        table = getattr(result, name)
        table.iloc[0] = -1
        assert not table.equals(getattr(before, name))
        assert getattr(result, name).equals(getattr(before, name))
    assert str(result) == str(before)
